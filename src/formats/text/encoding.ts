import { isUtf8 } from 'node:buffer';
import type Iconv from 'iconv-lite';
import { QueryError } from '../../common/errors.js';
import { loadPackage } from '../../common/load-package.js';

/** Most files are UTF-8 and never need it. */
export function iconv(): typeof Iconv {
  return loadPackage('iconv-lite');
}

const isUtf8Name = (encoding: string) => /^utf-?8(-sig)?$/i.test(encoding);

/** Whether every ASCII character is one byte that no other character contains, so that records can be found undecoded. */
export function isAsciiSafe(encoding: string | undefined): boolean {
  return (
    encoding === undefined ||
    isUtf8Name(encoding) ||
    /^((us-)?ascii|latin-?\d|iso-?8859|(windows|win|cp)-?(125\d|437|85\d)$|mac|koi8)/i.test(encoding)
  );
}

const MARKS = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['efbbbf', 'utf-8'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
] as const;

/** What the first bytes of a file show it to be, unless the user has said. */
export function detectEncoding(head: Buffer, declared: string | undefined, uri: string): string | undefined {
  const start = head.toString('hex', 0, 4);
  const [, marked] = MARKS.find(([mark]) => start.startsWith(mark)) ?? [];
  // A mark settles the byte order that a name such as `utf-16` leaves open.
  const plain = (name: string) =>
    name
      .toLowerCase()
      .replace(/-sig$|[-_]/g, '')
      .replace('ucs2', 'utf16');
  if (marked && (declared === undefined || plain(marked).startsWith(plain(declared)))) return marked;
  if (marked)
    throw new QueryError(
      'BAD_OPTION',
      `${uri} starts with the byte-order mark of ${marked}, but its encoding is given as ${declared}; leave that option out`,
    );
  if (declared !== undefined) {
    if (isUtf8Name(declared)) return 'utf-8';
    if (iconv().encodingExists(declared)) return declared;
    throw new QueryError(
      'BAD_OPTION',
      `unknown encoding "${declared}"; use a name such as utf-8, utf-16le or windows-1252`,
    );
  }
  if (/^(?!00)..00(?!00)..00$/.test(start)) return 'utf-16le';
  return /^00(?!00)..00(?!00)..$/.test(start) ? 'utf-16be' : undefined;
}

/** UTF-8 among other bytes, a run of high bytes as in Cyrillic or Japanese, or a byte that Windows-1252 does not use. */
const NOT_WESTERN = /[\xc2-\xdf][\x80-\xbf]|[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]/;

/** Whole records as UTF-8. Undefined if their encoding is not what was said, or cannot be told. */
export function toUtf8(records: Buffer, encoding: string | undefined): Buffer | undefined {
  const isDecoded = encoding === undefined || isUtf8Name(encoding) || !isAsciiSafe(encoding);
  if (isDecoded && isUtf8(records)) return records;
  if (isDecoded && (encoding !== undefined || NOT_WESTERN.test(records.toString('latin1')))) return undefined;
  return Buffer.from(iconv().decode(records, encoding ?? 'windows-1252'));
}
