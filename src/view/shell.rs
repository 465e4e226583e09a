//! What the shell says about itself: `help`, `history` and the list of lessons.
