import { QueryError } from '../../common/errors.js';
import { isNumeric, NULL_TYPE } from '../../plan/types.js';

/** Folder names have no types, so this file beside the folders keeps them. */
export const PARTITIONS_FILE = '_partitions.json';
const FORMAT = 1;

export type Key = Readonly<{ name: string; type: string }>;

/** The type that a column has when it is read back from folder names, if it can be. */
export function folderType(type: string): string | undefined {
  if (type === NULL_TYPE) return 'INTEGER';
  if (/^ENUM\(.*\)$/s.test(type)) return 'VARCHAR';
  const fits = /^(BOOLEAN|VARCHAR|UUID|DATE|TIME|TIMESTAMP(_S|_MS|_NS| WITH TIME ZONE)?)$/.test(type);
  return fits || isNumeric(type) ? type : undefined;
}

export function keysText(keys: readonly Key[]): string {
  return JSON.stringify({ format: FORMAT, columns: keys.map(({ name, type }) => ({ name, type })) });
}

/** `text` is that of the file at `uri`, if there is one. */
export function parseKeys(uri: string, text: string | undefined): readonly Key[] {
  const keys = text === undefined ? [] : soundKeys(text);
  if (keys) return keys;
  throw new QueryError('BAD_DATA', `${uri} is damaged, or of a newer format; delete it, or upgrade Dovetail`);
}

function soundKeys(text: string): Key[] | undefined {
  try {
    const { format, columns } = JSON.parse(text) as { format: unknown; columns: Key[] };
    // The types go into SQL.
    const isSound = columns.every(({ name, type }) => typeof name === 'string' && folderType(type) === type && type);
    return format === FORMAT && isSound ? columns : undefined;
  } catch {
    return undefined;
  }
}
