// Bytes as they are kept inside the page's own file: gzipped, and in base 64.

/** Base 64 is converted this many letters at a time. It is a multiple of both 3 and 4. */
const CHUNK = 48 * 1024;

export function unpack(text: string): ReadableStream<Uint8Array> {
  const parts = [];
  for (let start = 0; start < text.length; start += CHUNK) {
    const letters = atob(text.slice(start, start + CHUNK));
    const bytes = new Uint8Array(letters.length);
    for (let index = 0; index < letters.length; index++) {
      bytes[index] = letters.charCodeAt(index);
    }
    parts.push(bytes);
  }
  return new Blob(parts).stream().pipeThrough(new DecompressionStream("gzip"));
}

/** Gives `null` as soon as the packed bytes are more than `most`. */
export async function pack(blob: Blob, most: number): Promise<string | null> {
  const reader = blob.stream().pipeThrough(new CompressionStream("gzip")).getReader();
  const parts = [];
  let size = 0;
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    size += next.value.length;
    if (size > most) {
      await reader.cancel();
      return null;
    }
    parts.push(next.value);
  }

  const bytes = new Uint8Array(await new Blob(parts).arrayBuffer());
  let text = "";
  for (let start = 0; start < bytes.length; start += CHUNK) {
    text += btoa(String.fromCharCode(...bytes.subarray(start, start + CHUNK)));
  }
  return text;
}
