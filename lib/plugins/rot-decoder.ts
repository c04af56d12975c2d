import type { PasswordDecoder } from "../session/connection";

/**
 * Decodes a ROT13 password, for files that come from Java's DBPool. ROT13 protects nothing, so prefer
 * `AesDecoder`.
 */
export class RotDecoder implements PasswordDecoder {
  /** Returns the text with each ASCII letter moved 13 places along the alphabet. */
  decode(encoded: string): string {
    return encoded.replace(/[a-zA-Z]/g, (letter) =>
      String.fromCharCode(letter.charCodeAt(0) + (letter.toLowerCase() < "n" ? 13 : -13)),
    );
  }
}
