/**
 * Thrown for a file that cannot be parsed. The message never quotes the file, since any part of it may be a
 * password.
 */
export class FormatError extends Error {
  constructor(
    message: string,
    readonly line?: number,
  ) {
    super(message);
  }
}

export type LineAt = (offset: number) => number;

/** Returns a function that finds the line number (from 1) of an offset in `text`. Lines must end in LF. */
export function lineFinder(text: string): LineAt {
  const breaks = Array.from(text.matchAll(/\n/g), ({ index }) => index);
  return (offset) => {
    let [low, high] = [0, breaks.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((breaks[middle] ?? 0) < offset) low = middle + 1;
      else high = middle;
    }
    return low + 1;
  };
}
