//! An image that is shorter than its file system, for the formats that are only read.

use crate::base::Message;
use crate::fs::{Code, FileSystem, Findings, Opened};

messages! {
    enum Notice {
        Truncated { present: u64, length: u64 }
            => "the image is truncated: it has {present} of the file system's {length} bytes";
    }
}

fn shortfall(fs: &dyn FileSystem) -> Option<Message> {
    let (present, length) = (fs.volume().device().size(), fs.length());
    (present < length).then(|| Notice::Truncated { present, length }.into())
}

/// A file system that has been opened, with one more notice if its image is too short.
pub fn opened(fs: impl FileSystem + 'static, mut notices: Vec<Message>) -> Opened {
    notices.extend(shortfall(&fs));
    Opened { fs: Box::new(fs), notices }
}

/// It is only a note. Each file that has lost something is an error of its own.
pub fn verify(fs: &dyn FileSystem, findings: &mut Findings) {
    if let Some(shortfall) = shortfall(fs) {
        findings.note(Code::ImageSize, shortfall);
    }
}
