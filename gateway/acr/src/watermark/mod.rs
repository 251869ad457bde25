//! The video watermark of ATSC A/335 and A/336.
