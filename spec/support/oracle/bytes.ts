// The field types of Oracle's messages. `oracledb` reads and writes them in lib/impl/datahandlers/buffer.js.

/** A number stands for one byte. */
export type Part = number | Buffer | Part[];

const LONGEST_SHORT_FIELD = 252;
const CHUNKED = 254;
const CHUNK_SIZE = 32_767;

export function join(...parts: Part[]): Buffer {
  const flat = (parts as unknown[]).flat(Infinity) as (number | Buffer)[];
  return Buffer.concat(flat.map((part) => (typeof part === "number" ? Buffer.of(part) : part)));
}

/** Fields that the stand-in leaves empty. A zero takes one byte in every field type. */
export function zeros(count: number): Buffer {
  return Buffer.alloc(count);
}

/** An unsigned integer: its number of bytes, then those bytes. */
export function int(value: number): Buffer {
  const digits: number[] = [];
  for (let rest = value; rest > 0; rest = Math.floor(rest / 256)) digits.unshift(rest % 256);
  return join(digits.length, digits);
}

/** Bytes or text after their length. A long value goes in chunks. */
export function sized(value: Buffer | string): Buffer {
  const bytes = Buffer.from(value);
  if (bytes.length <= LONGEST_SHORT_FIELD) return join(bytes.length, bytes);
  const chunks: Part[] = [];
  for (let start = 0; start < bytes.length; start += CHUNK_SIZE) {
    const chunk = bytes.subarray(start, start + CHUNK_SIZE);
    chunks.push(int(chunk.length), chunk);
  }
  return join(CHUNKED, chunks, int(0));
}

/** A name or setting, whose length the protocol states twice. */
export function counted(text: string): Buffer {
  return text ? join(int(Buffer.byteLength(text)), sized(text)) : int(0);
}

/** Thrown by a `Reader` at the end of its bytes: the rest of the request is still on its way. */
export class Incomplete extends Error {}

/** Reads the fields of a request in order. */
export class Reader {
  position = 0;

  constructor(private readonly buffer: Buffer) {}

  raw(count: number): Buffer {
    if (this.position + count > this.buffer.length) throw new Incomplete();
    return this.buffer.subarray(this.position, (this.position += count));
  }

  byte(): number {
    return this.raw(1)[0];
  }

  int(): number {
    return this.raw(this.byte()).reduce((value, byte) => value * 256 + byte, 0);
  }

  ints(count: number): number[] {
    return Array.from({ length: count }, () => this.int());
  }

  sized(): Buffer {
    const length = this.byte();
    if (length !== CHUNKED) return this.raw(length);
    const chunks: Buffer[] = [];
    for (let size = this.int(); size > 0; size = this.int()) chunks.push(this.raw(size));
    return Buffer.concat(chunks);
  }

  counted(): string {
    return this.int() > 0 ? this.sized().toString() : "";
  }
}
