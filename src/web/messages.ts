// What the page and its worker say to each other. The first part is the twin of `messages.rs` and
// `panel/`, which explain each field.

export type Paint =
  | "plain"
  | "strong"
  | "faint"
  | "blue"
  | "green"
  | "orange"
  | "pink"
  | "teal"
  | "gold"
  | "red"
  | "violet";
export type Piece = [Paint, string];
export type Mark = "read" | "written" | "changed" | "fault" | "file" | "here";

export type PanelAction =
  | { kind: "node"; index: number; folds: boolean }
  | { kind: "row"; index: number; follows: boolean }
  | { kind: "cell" | "touch"; index: number }
  | { kind: "left" | "right" | "back" | "previousBlock" | "nextBlock" }
  | { kind: "visit"; place: string };

/** A file, or with no blob a folder. The worker gives each file the number that Rust knows it by. */
export interface Dropped {
  name: string;
  blob: Blob | null;
}

export type Request =
  | { kind: "hello" | "leave" | "chores" | "diagram" | "link" | "script" | "handout" }
  | { kind: "enter"; text: string; columns: number }
  | { kind: "play" | "complete"; text: string }
  | { kind: "add"; files: Dropped[]; opens: boolean }
  | { kind: "remove"; name: string }
  | { kind: "act"; action: PanelAction };

export interface Choice {
  name: string;
  title: string;
}

export interface Completion {
  display: string;
  replacement: string;
}

export type Outcome =
  | { kind: "done" | "failed" }
  | { kind: "hello"; version: string; samples: Choice[]; lessons: Choice[] }
  | { kind: "completions"; kept: string; found: Completion[] }
  | { kind: "diagram"; svg: string | null; name: string }
  | { kind: "link"; parameters: [string, string][]; needs: string[] }
  | { kind: "script"; text: string }
  | { kind: "handout"; opening: string; layout: [string, string] | null };

export type Asked =
  | { kind: "step"; lesson: string | null; number: number; canGoBack: boolean; isLast: boolean }
  | { kind: "number" }
  | { kind: "letter"; choices: number };

export interface Shelved {
  name: string;
  typed: string;
  shown: string;
  size: string;
}

export interface Reply {
  outcome: Outcome;
  prompt: Piece[];
  question: Asked | null;
  image: string | null;
  copyName: string | null;
  isUnsaved: boolean;
  isInLesson: boolean;
  changes: string[];
  shelf: Shelved[];
  view: View | null;
  hasChores: boolean;
}

export interface Lines<Line> {
  first: number;
  total: number;
  cursor: number;
  lines: Line[];
}

export interface TreeLine {
  name: string;
  depth: number;
  isOpen: boolean | null;
  paint: Paint;
  marks: Mark[];
}

export interface Row {
  name: string;
  value: string;
  meaning: string;
  paint: Paint;
  isTitle: boolean;
  target: string | null;
  bytes: { start: number; end: number } | null;
  place: string;
  objection: string | null;
  marks: Mark[];
}

export interface Bytes {
  start: number;
  base: number;
  values: number[];
  changed: number[];
}

export interface Cell {
  text: string;
  isFolded: boolean;
  paint: Paint;
  label: string;
  marks: Mark[];
}

export type Disk =
  | { kind: "surveying" }
  | { kind: "failed"; why: string }
  | {
      kind: "map";
      caption: string;
      cells: Cell[];
      legend: { letter: string; paint: Paint; name: string }[];
    };

export interface View {
  format: string;
  verdict: [string, Paint] | null;
  trail: string[];
  title: string;
  canGoBack: boolean;
  isInBlock: boolean;
  warning: string | null;
  tree: Lines<TreeLine>;
  rows: Lines<Row>;
  bytes: Bytes | null;
  disk: Disk;
  touched: string;
  touches: { mark: Mark; blocks: string; role: string }[];
}

export type ToWorker =
  /** `program` is the WebAssembly, gzipped and in base 64. `probe` is a token that stays good. */
  | { kind: "start"; program: string; probe: string; epoch: number | null }
  /** The request is to stop once the address `token` has been revoked. */
  | { kind: "request"; request: Request; token: string }
  | { kind: "stop" };

/** A file that a command has made, with its path on the shelf and its name for a download. */
export interface Made {
  path: string;
  name: string;
  blob: Blob;
  isDownload: boolean;
}

export type FromWorker =
  | { kind: "output"; pieces: Piece[] }
  | { kind: "clear" }
  | { kind: "progress"; text: string }
  | ({ kind: "file" } & Made)
  | { kind: "reply"; reply: Reply }
  | { kind: "crash"; why: string };
