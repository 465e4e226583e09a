//! Where fsdive keeps its own files.

use std::env;
use std::path::PathBuf;

/// Where fsdive keeps the prompt's history and the journals of block devices.
pub fn state_folder() -> Option<PathBuf> {
    for variable in ["XDG_STATE_HOME", "LOCALAPPDATA"] {
        if let Some(folder) = env::var_os(variable)
            && !folder.is_empty()
        {
            return Some(PathBuf::from(folder).join("fsdive"));
        }
    }
    Some(env::home_dir()?.join(".local/state/fsdive"))
}
