// The browser's files, by number. A read from one takes over a millisecond however small it is, so
// they are read in chunks, which are kept.

const KIB = 1024;
const MIB = 1024 * KIB;
const CHUNK = 128 * KIB;
/** Reading that goes straight on gets twice as many chunks each time, up to this. */
const MOST_AT_ONCE = (8 * MIB) / CHUNK;
const CACHE_BYTES = 384 * MIB;
const ZEROS = new Blob([new Uint8Array(4 * MIB)]);
/** A new file's bytes are handed to the browser whenever so many have gathered. */
const PARTS_IN_BLOB = 256;

interface Source {
  blob: Blob;
  /** The chunks that are in the cache, by their index. */
  chunks: Map<number, Uint8Array>;
  /** The chunk after those last fetched, and how many they were. */
  next: number;
  atOnce: number;
}

export class Files {
  private readonly sources = new Map<number, Source>();
  private readonly unfinished = new Map<number, BlobPart[]>();
  private lastNumber = 0;
  /** What each fetch put in the cache, the oldest first. */
  private fetched: { source: Source; first: number; count: number }[] = [];
  private cachedChunks = 0;
  private lastRead: Source | null = null;
  private isReadingAhead = false;

  add(blob: Blob, number = ++this.lastNumber): number {
    this.sources.set(number, { blob, chunks: new Map(), next: -1, atOnce: 1 });
    return number;
  }

  begin(): number {
    this.unfinished.set(++this.lastNumber, []);
    return this.lastNumber;
  }

  append(number: number, zeros: number, bytes: Uint8Array): void {
    const parts = this.unfinished.get(number) ?? [];
    // A hole is the same blob many times over, which takes no memory.
    for (let left = zeros; left > 0; left -= ZEROS.size) {
      parts.push(left < ZEROS.size ? ZEROS.slice(0, left) : ZEROS);
    }
    parts.push(bytes.slice());

    const loose = parts.length - 1 - parts.findLastIndex((part) => part instanceof Blob);
    if (loose >= PARTS_IN_BLOB) {
      parts.push(new Blob(parts.splice(-loose)));
    }
  }

  forget(number: number): void {
    this.sources.get(number)?.chunks.clear();
    this.sources.delete(number);
    this.unfinished.delete(number);
    this.lastRead = null;
  }

  blob(number: number): Blob {
    return this.source(number).blob;
  }

  /** A new file is finished by its first use. */
  private source(number: number): Source {
    const known = this.sources.get(number);
    if (known) {
      return known;
    }
    this.add(new Blob(this.unfinished.get(number)), number);
    this.unfinished.delete(number);
    return this.source(number);
  }

  read(number: number, offset: number, buffer: Uint8Array): void {
    const source = this.source(number);
    this.lastRead = source;
    for (let done = 0; done < buffer.length; ) {
      const index = Math.floor((offset + done) / CHUNK);
      const within = (offset + done) % CHUNK;
      const chunk =
        source.chunks.get(index) ?? this.fetch(source, index, within + buffer.length - done);
      const part = chunk.subarray(within, within + buffer.length - done);
      buffer.set(part, done);
      done += part.length;
    }
  }

  /** Reads the chunk at `index`, and enough after it for `bytes`. */
  private fetch(source: Source, index: number, bytes: number): Uint8Array {
    const isGoingOn = index >= source.next && index <= source.next + source.atOnce;
    source.atOnce = isGoingOn ? Math.min(2 * source.atOnce, MOST_AT_ONCE) : 1;
    const count = Math.min(Math.max(source.atOnce, Math.ceil(bytes / CHUNK)), MOST_AT_ONCE);
    source.next = index + count;

    const part = source.blob.slice(index * CHUNK, (index + count) * CHUNK);
    const read = new Uint8Array(new FileReaderSync().readAsArrayBuffer(part));
    if (read.length < part.size || read.length === 0) {
      throw new DOMException("the file has become shorter", "NotReadableError");
    }
    this.keep(source, index, read);
    return read.subarray(0, CHUNK);
  }

  private keep(source: Source, first: number, bytes: Uint8Array): void {
    const count = Math.ceil(bytes.length / CHUNK);
    while ((this.cachedChunks + count) * CHUNK > CACHE_BYTES) {
      this.dropOldest();
    }
    for (let index = 0; index < count; index++) {
      source.chunks.set(first + index, bytes.subarray(index * CHUNK, (index + 1) * CHUNK));
    }
    this.fetched.push({ source, first, count });
    this.cachedChunks += count;
  }

  private dropOldest(): void {
    const oldest = this.fetched.shift();
    for (let index = 0; oldest && index < oldest.count; index++) {
      oldest.source.chunks.delete(oldest.first + index);
      this.cachedChunks--;
    }
  }

  /** Fetches the rest of the file that was last read, between requests, if it fits the cache. */
  readAheadWhileIdle(): void {
    const source = this.lastRead;
    if (!source || this.isReadingAhead || source.blob.size > CACHE_BYTES * 0.8) {
      return;
    }
    this.isReadingAhead = true;
    // A file that cannot be read will say so when a command needs it.
    void this.readAhead(source)
      .catch(() => {})
      .finally(() => {
        this.isReadingAhead = false;
      });
  }

  private async readAhead(source: Source): Promise<void> {
    const chunks = Math.ceil(source.blob.size / CHUNK);
    for (let first = 0; first < chunks && source === this.lastRead; first++) {
      let end = first;
      while (end < Math.min(chunks, first + MOST_AT_ONCE) && !source.chunks.has(end)) {
        end++;
      }
      if (end > first) {
        const part = source.blob.slice(first * CHUNK, end * CHUNK);
        const read = new Uint8Array(await part.arrayBuffer());
        if (read.length < part.size) {
          return;
        }
        this.keep(source, first, read);
      }
    }
  }
}
