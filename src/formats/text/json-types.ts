import { foldName, quoteName } from '../../common/quote.js';

/** What `json_group_structure` gives: a type's name, `NULL` for unknown, `JSON` for mixed, or a list or object of these. */
export type Structure = string | readonly Structure[] | Readonly<{ [key: string]: Structure }>;

/** An object with more keys than this is a dictionary, and stays JSON. */
const MAX_MEMBERS = 200;
const NUMBERS = ['UBIGINT', 'BIGINT', 'HUGEINT', 'DOUBLE'];

const isList = (structure: Structure): structure is readonly Structure[] => Array.isArray(structure);

export function jsonPointer(key: string): string {
  return `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`;
}

export function mergeStructures(a: Structure = 'NULL', b: Structure = 'NULL'): Structure {
  if (a === 'NULL' || b === 'NULL' || a === b) return a === 'NULL' ? b : a;
  if (typeof a === 'string' || typeof b === 'string') {
    const ranks = [a, b].map((each) => NUMBERS.indexOf(String(each)));
    return typeof a === typeof b && !ranks.includes(-1) ? (NUMBERS[Math.max(...ranks)] as string) : 'JSON';
  }
  if (isList(a) || isList(b)) return isList(a) && isList(b) ? [mergeStructures(a[0], b[0])] : 'JSON';
  const members = new Map(Object.entries(a));
  for (const [key, value] of Object.entries(b)) members.set(key, mergeStructures(members.get(key), value));
  return Object.fromEntries(members);
}

/** The type of a nested value. If the file has integers past 64 bits, no number in it is trusted to a narrower type. */
export function nestedType(structure: Structure, hasWideNumbers: boolean): string {
  if (isList(structure)) return `${nestedType(structure[0] ?? 'NULL', hasWideNumbers)}[]`;
  if (typeof structure === 'string') {
    if (structure === 'DOUBLE') return hasWideNumbers ? 'VARCHAR' : structure;
    if (NUMBERS.includes(structure)) return hasWideNumbers ? 'HUGEINT' : 'BIGINT';
    return structure === 'NULL' ? 'VARCHAR' : structure;
  }
  const members = Object.entries(structure);
  const names = new Set(members.map(([key]) => foldName(key)));
  if (members.length === 0 || members.length > MAX_MEMBERS || names.size < members.length || names.has(''))
    return 'JSON';
  return `STRUCT(${members.map(([key, value]) => `${quoteName(key)} ${nestedType(value, hasWideNumbers)}`).join(', ')})`;
}
