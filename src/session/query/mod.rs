//! Questions about files, answered as data for the views.
