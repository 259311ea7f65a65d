import { foldName, quoteName } from '../../common/quote.js';

/** What JSON values have held: the name of a kind of scalar, `NULL` for unknown, `JSON` for mixed, or a list or object of these. */
export type Structure = string | readonly Structure[] | Readonly<{ [key: string]: Structure }>;

/** An object with more keys than this is a dictionary, and stays JSON. */
export const MAX_MEMBERS = 200;
/** Each holds those before it. No type of DuckDB's that JSON can be read as holds the last. */
const INTEGERS = ['BIGINT', 'LONG', 'HUGEINT', 'WIDE'];
const TYPES: Readonly<Record<string, string>> = { LONG: 'BIGINT', WIDE: 'VARCHAR', NULL: 'VARCHAR' };

const isList = (structure: Structure): structure is readonly Structure[] => Array.isArray(structure);

export function jsonPointer(key: string): string {
  return `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`;
}

export function mergeStructures(a: Structure = 'NULL', b: Structure = 'NULL'): Structure {
  if (a === 'NULL' || b === 'NULL' || a === b) return a === 'NULL' ? b : a;
  if (typeof a === 'string' || typeof b === 'string') {
    if (typeof a !== 'string' || typeof b !== 'string') return 'JSON';
    const ranks = [a, b].flatMap((each) => (each === 'DOUBLE' ? [] : INTEGERS.indexOf(each)));
    if (ranks.includes(-1)) return 'JSON';
    return ranks.length === 2 ? (INTEGERS[Math.max(...ranks)] as string) : ranks[0] === 0 ? 'DOUBLE' : 'WIDE';
  }
  if (isList(a) || isList(b)) return isList(a) && isList(b) ? [mergeStructures(a[0], b[0])] : 'JSON';
  const members = new Map(Object.entries(a));
  for (const [key, value] of Object.entries(b)) members.set(key, mergeStructures(members.get(key), value));
  return Object.fromEntries(members);
}

/** The type of a nested value. Numbers that no numeric type holds exactly are text. */
export function nestedType(structure: Structure): string {
  if (isList(structure)) return `${nestedType(structure[0] ?? 'NULL')}[]`;
  if (typeof structure === 'string') return TYPES[structure] ?? structure;
  const members = Object.entries(structure);
  const names = new Set(members.map(([key]) => foldName(key)));
  if (members.length === 0 || members.length > MAX_MEMBERS || names.size < members.length || names.has(''))
    return 'JSON';
  return `STRUCT(${members.map(([key, value]) => `${quoteName(key)} ${nestedType(value)}`).join(', ')})`;
}
