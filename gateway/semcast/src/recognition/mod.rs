//! Follows a source by its sound or its picture.
