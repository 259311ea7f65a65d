import { createHash } from 'node:crypto';

/** A name for `content` that no other content has: the first 128 bits of its SHA-256, in hexadecimal. */
export function digest(content: string | Uint8Array): string {
  return createHash('sha256').update(content).digest('hex').slice(0, 32);
}
