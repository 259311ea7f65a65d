import path from 'node:path';
import { QueryError } from '../../common/errors.js';
import { foldName } from '../../common/quote.js';
import { isNumeric } from '../../plan/types.js';
import { isS3 } from '../../store/uri.js';

/** What one folder `name=value` says. */
export type FolderValue = Readonly<{ name: string; value: string | null }>;

const NULL_FOLDER = '__HIVE_DEFAULT_PARTITION__';
/** The limit of most file systems. It holds in S3 too, so that any output can be copied to a disk. */
const MAX_NAME_LENGTH = 255;

const percent = (character: string) => `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;

/** Spark reads each escape as a character of its own, so only ASCII is escaped. */
const escaped = (text: string) => text.replace(/[^\w.\-\u0080-\uffff]|\.$/g, percent);

/** A `%` that starts no valid escape stands for itself. */
export function unescaped(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (run) => {
    try {
      return decodeURIComponent(run);
    } catch {
      return run;
    }
  });
}

export function folderName({ name, value }: FolderValue): string {
  // Readers skip names that start with a dot or an underscore, and DuckDB takes the text NULL for null.
  const key = escaped(name).replace(/^[._]/, percent);
  const text = value === null ? NULL_FOLDER : escaped(value).replace(/^(n(?=ull$)|_(?=_HIVE_DEFAULT_))/i, percent);
  const folder = `${key}=${text}`;
  if (Buffer.byteLength(folder) <= MAX_NAME_LENGTH) return folder;
  throw new QueryError(
    'BAD_DATA',
    `cannot partition by "${name}": the folder ${folder.slice(0, 40)}... would have a name of over ${MAX_NAME_LENGTH} bytes; partition by a prefix or a hash of the column`,
  );
}

/** The values in a path such as `a=1/b=2`. Other folders say nothing. */
export function valuesIn(folders: readonly string[]): FolderValue[] {
  return folders.flatMap((folder) => {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(folder) ?? [];
    if (name === undefined || value === undefined) return [];
    return [{ name: unescaped(name), value: value === NULL_FOLDER ? null : unescaped(value) }];
  });
}

/**
 * Which partition a path lies in, or undefined if its first folders are not named for the keys. Tools differ in what
 * they escape and in how they spell a value, so `month=01` and `month=1` are one partition of an integer column.
 */
export function partitionOf(
  folders: readonly string[],
  keys: readonly Readonly<{ name: string; type: string }>[],
): string | undefined {
  const values = valuesIn(folders.slice(0, keys.length));
  if (!keys.every((key, i) => foldName(values[i]?.name ?? '') === foldName(key.name))) return undefined;
  return JSON.stringify(values.map(({ value }, i) => value && plainSpelling(value, keys[i]?.type ?? '')));
}

/** One spelling for all those of a value. */
export function plainSpelling(value: string, type: string): string {
  const withoutTrailingZeros = (text: string) =>
    text.replace(/(\.\d*?)0+(?=$|[-+Ze])/, '$1').replace(/\.(?=$|[-+Ze])/, '');
  if (isNumeric(type)) return withoutTrailingZeros(value.toLowerCase().replace(/^\+?(-?)0*(?=\d)/, '$1'));
  if (/^(DATE|TIME)/.test(type))
    return withoutTrailingZeros(value.replace('T', ' ').replace(/(Z|\+00(:?00)?)$/, '')).replace(/ 00:00(:00)?$/, '');
  return type === 'BOOLEAN' || type === 'UUID' ? value.toLowerCase() : value;
}

/** Cuts a file's folders where they leave the table's location, which for a glob is at its first pattern. */
export function locate(table: string, file: string): Readonly<{ root: string; values: FolderValue[] }> {
  const separator = isS3(table) ? '/' : path.sep;
  const [given, folders] = [table.split(separator), file.split(separator).slice(0, -1)];
  const first = folders.findIndex((folder, i) => folder !== given[i]);
  const depth = first < 0 ? folders.length : first;
  return { root: folders.slice(0, depth).join(separator), values: valuesIn(folders.slice(depth)) };
}
