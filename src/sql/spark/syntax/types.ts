// Spark's names for types, as the DuckDB types that hold their values.
import { sameName } from '../../../common/quote.js';
import type { TypeAst } from '../../ast.js';
import { typeSql } from '../../literals.js';
import { Cursor } from './cursor.js';

export const plainType = (id: string): TypeAst => ({ id, type_info: null });

export const decimalType = (width: number, scale: number): TypeAst => ({ id: 'DECIMAL', type_info: { width, scale } });

const PLAIN: ReadonlyMap<string, string> = new Map(
  Object.entries({
    BOOLEAN: ['BOOLEAN'],
    TINYINT: ['TINYINT', 'BYTE'],
    SMALLINT: ['SMALLINT', 'SHORT'],
    INTEGER: ['INT', 'INTEGER'],
    BIGINT: ['BIGINT', 'LONG'],
    FLOAT: ['FLOAT', 'REAL'],
    DOUBLE: ['DOUBLE'],
    DATE: ['DATE'],
    TIMESTAMP: ['TIMESTAMP', 'TIMESTAMP_NTZ', 'TIMESTAMP_LTZ'],
    VARCHAR: ['STRING'],
    BLOB: ['BINARY'],
    NULL: ['VOID'],
  }).flatMap(([id, names]) => names.map((name) => [name, id] as const)),
);

export function parseType(cursor: Cursor): TypeAst {
  return cursor.nested(() => {
    const at = cursor.here;
    const name = cursor.key();
    const written = cursor.name();
    const type = PLAIN.has(name) ? plainType(String(PLAIN.get(name))) : withParameters(cursor, name);
    if (!type) throw cursor.refuse(`the type ${written}`, undefined, at);
    if (cursor.sees('COLLATE')) throw cursor.refuse('COLLATE', 'compare lower() of the values');
    const isLocal = name === 'TIMESTAMP_NTZ' || (name === 'TIMESTAMP' && cursor.take('WITHOUT', 'TIME', 'ZONE'));
    if (name === 'TIMESTAMP') cursor.take('WITH', 'LOCAL', 'TIME', 'ZONE');
    // A cast to this type ignores a zone in the text.
    return isLocal ? { ...type, type_info: { name: 'NTZ' } } : type;
  });
}

function withParameters(cursor: Cursor, name: string): TypeAst | undefined {
  switch (name) {
    case 'DECIMAL':
    case 'DEC':
    case 'NUMERIC': {
      const at = cursor.here;
      const given = cursor.sees('(') ? cursor.inBrackets(() => cursor.list(() => cursor.wholeNumber())) : [];
      const [width = 10, scale = 0, ...more] = given;
      if (width < 1 || width > 38 || scale > width || more.length > 0)
        throw cursor.mistake('a decimal has 1 to 38 digits, and no more than those after the point', at);
      return decimalType(width, scale);
    }
    // A cast neither pads nor cuts.
    case 'VARCHAR':
    case 'CHAR':
    case 'CHARACTER':
      if (!cursor.sees('(')) throw cursor.mistake(`${name} needs a length; write STRING`);
      cursor.inBrackets(() => cursor.wholeNumber());
      return plainType('VARCHAR');
    case 'ARRAY':
      return { id: 'LIST', type_info: { child_type: inAngles(cursor, () => parseType(cursor)) } };
    case 'MAP':
      return inAngles(cursor, () => {
        const key = { first: 'key', second: parseType(cursor) };
        cursor.expect(',');
        const child_types = [key, { first: 'value', second: parseType(cursor) }];
        return { id: 'MAP', type_info: { child_type: { id: 'STRUCT', type_info: { child_types } } } };
      });
    case 'STRUCT':
      if (cursor.sees('<>')) throw cursor.refuse('a struct with no fields');
      return inAngles(cursor, () => parseFields(cursor));
    default:
      return undefined;
  }
}

function inAngles<T>(cursor: Cursor, inside: () => T): T {
  cursor.expect('<');
  const result = inside();
  cursor.closeAngle();
  return result;
}

function parseFields(cursor: Cursor): TypeAst {
  const names: string[] = [];
  const child_types = cursor.list(() => {
    const at = cursor.here;
    const first = cursor.name();
    if (names.some((name) => sameName(name, first)))
      throw cursor.refuse(`a struct with two fields called "${first}"`, undefined, at);
    names.push(first);
    cursor.take(':');
    const second = parseType(cursor);
    cursor.take('NOT', 'NULL');
    if (cursor.take('COMMENT')) cursor.string();
    return { first, second };
  });
  return { id: 'STRUCT', type_info: { child_types } };
}

export function sparkTypeIn(text: string): TypeAst {
  const cursor = new Cursor(text);
  const type = parseType(cursor);
  cursor.expectEnd();
  return type;
}

/** The DuckDB type for Spark's text, such as `array<string>`, or for a schema such as `id INT, name STRING`, a struct. */
export function parseSparkType(text: string): string {
  const cursor = new Cursor(text);
  const isSchema = cursor.key(1) === ':' || (cursor.isName(1) && !['WITH', 'WITHOUT'].includes(cursor.key(1)));
  const type = isSchema ? parseFields(cursor) : parseType(cursor);
  cursor.expectEnd();
  return typeSql(type);
}
