//! What the page asks, and what it is told. `messages.ts` declares the same for TypeScript.
//!
//! The page names a row, a node or a cell by its index in the last view. It never sends an
//! inode's or a block's number, and all that it is sent is ready to be shown.

use serde::{Deserialize, Serialize, Serializer};

use crate::view::paint::{Paint, pieces};

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "camelCase")]
pub enum Request {
    /// Asks for the samples and the lessons.
    Hello,
    /// Lines that were typed or pasted, on a screen of so many columns.
    Enter {
        text: String,
        columns: usize,
    },
    /// A script to step through.
    Play {
        text: String,
    },
    /// Ends any lesson or quiz.
    Leave,
    Complete {
        text: String,
    },
    /// Puts files on the shelf. With `opens`, one that is an image is opened.
    Add {
        files: Vec<Dropped>,
        opens: bool,
    },
    Remove {
        name: String,
    },
    Act {
        action: PanelAction,
    },
    /// Does some of the panel's slow work.
    Chores,
    Diagram,
    /// Asks for what a link to this view needs.
    Link,
    /// Asks for the commands that a handout's script might start from.
    Script,
    /// Sends the image as it now is, and asks for the line that opens it.
    Handout,
}

/// A file that the worker can read by its number, or else a folder.
#[derive(Deserialize)]
pub struct Dropped {
    pub name: String,
    pub file: Option<u32>,
    pub size: u64,
    /// In milliseconds since 1970.
    pub modified: f64,
}

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "camelCase")]
pub enum PanelAction {
    /// Selects a line of the tree, and with `folds` opens or closes it too.
    Node {
        index: usize,
        folds: bool,
    },
    Left,
    Right,
    /// Moves the cursor to a row, and with `follows` goes where that leads.
    Row {
        index: usize,
        follows: bool,
    },
    Cell {
        index: usize,
    },
    Touch {
        index: usize,
    },
    Back,
    PreviousBlock,
    NextBlock,
    /// Goes where a link's `view=` says.
    Visit {
        place: String,
    },
}

/// The answer to a request, with the state that it has left.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Reply<View> {
    pub outcome: Outcome,
    pub prompt: Vec<Piece>,
    pub question: Option<Asked>,
    /// The open image's name, and a name for a copy of it.
    pub image: Option<String>,
    pub copy_name: Option<String>,
    pub is_unsaved: bool,
    pub is_in_lesson: bool,
    /// The lines that opened the image and changed it, in case the worker crashes.
    pub changes: Vec<String>,
    pub shelf: Vec<Shelved>,
    /// `None` if no image is open.
    pub view: Option<View>,
    pub has_chores: bool,
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Outcome {
    Done,
    Failed,
    Hello {
        version: &'static str,
        samples: Vec<Choice>,
        lessons: Vec<Choice>,
    },
    /// `kept` is the text before the word that is being completed.
    Completions {
        kept: String,
        found: Vec<Completion>,
    },
    Diagram {
        svg: Option<String>,
        name: String,
    },
    /// The address's parameters, and the files that must be beside the page.
    Link {
        parameters: Vec<(&'static str, String)>,
        needs: Vec<String>,
    },
    Script {
        text: String,
    },
    Handout {
        opening: String,
        layout: Option<(String, &'static str)>,
    },
}

#[derive(Serialize)]
pub struct Choice {
    pub name: &'static str,
    pub title: String,
}

#[derive(Serialize)]
pub struct Completion {
    pub display: String,
    pub replacement: String,
}

/// What a lesson, a script or a quiz is waiting for.
#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Asked {
    Step { lesson: Option<&'static str>, number: usize, can_go_back: bool, is_last: bool },
    Number,
    Letter { choices: usize },
}

/// A file or a folder at the top of the shelf.
#[derive(Serialize)]
pub struct Shelved {
    pub name: String,
    /// The name as it must be typed, and as it may be shown.
    pub typed: String,
    pub shown: String,
    pub size: String,
}

/// What happens while a request is being answered.
#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "camelCase")]
pub enum Event {
    Output { pieces: Vec<Piece> },
    Clear,
    Progress { text: String },
}

/// Text in one colour.
#[derive(Serialize)]
pub struct Piece(pub Paint, pub String);

/// Takes apart text that was coloured for a terminal.
pub fn in_pieces(text: &str) -> Vec<Piece> {
    pieces(text).into_iter().map(|(paint, text)| Piece(paint, text.to_owned())).collect()
}

impl Serialize for Paint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.name())
    }
}
