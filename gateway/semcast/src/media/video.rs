//! The top lines of pictures.
