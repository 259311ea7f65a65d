import type { ExprAst, Located } from '../../ast.js';
import type { Cursor } from './cursor.js';
import { parseInterval } from './intervals.js';
import { printedAs } from './names.js';
import { castNode, constant, nullNode } from './nodes.js';
import { decimalType, sparkTypeIn } from './types.js';

/** Undefined if no literal comes next. */
export function parseLiteral(cursor: Cursor): ExprAst | undefined {
  const at = cursor.here;
  const { kind } = cursor.peek();
  if (kind === 'string') return constant('VARCHAR', cursor.string(), at);
  if (kind === 'number' || (cursor.sees('-') && cursor.peek(1).kind === 'number')) return parseNumber(cursor);
  if (cursor.take('NULL')) return nullNode(at);
  const truth = cursor.takeOneOf('TRUE', 'FALSE');
  if (truth) return constant('BOOLEAN', truth === 'TRUE', at);
  if (cursor.sees('INTERVAL')) return parseInterval(cursor);
  if (kind !== 'word' || cursor.peek(1).kind !== 'string') return undefined;
  const type = cursor.next().value;
  const text = cursor.string();
  if (type === 'X') return binary(cursor, text, at);
  if (!/^(DATE|TIMESTAMP(_[NL]TZ)?)$/.test(type)) throw cursor.refuse(`a literal of the type ${type}`, undefined, at);
  if (/^\s*(epoch|now|today|yesterday|tomorrow)\s*$/i.test(text))
    throw cursor.refuse(`${type} '${text}'`, 'write the date, or use current_date()', at);
  const value = castNode(constant('VARCHAR', text, at), sparkTypeIn(type), at);
  const shown = type !== 'DATE' && /^[\d-]{10}$/.test(text) ? `${text} 00:00:00` : text;
  return printedAs(value, () => `${type.replace('_LTZ', '')} '${shown}'`);
}

function binary(cursor: Cursor, text: string, at: Located): ExprAst {
  if (!/^[\da-f]*$/i.test(text)) throw cursor.mistake(`X'${text}' should hold only hexadecimal digits`, at);
  const digits = (text.length % 2 === 1 ? `0${text}` : text).toUpperCase();
  return printedAs(constant('BLOB', digits.replace(/../g, '\\x$&'), at), () => `X'${digits}'`);
}

const INTEGERS: Readonly<Record<string, readonly [type: string, bits: number]>> = {
  Y: ['TINYINT', 8],
  S: ['SMALLINT', 16],
  L: ['BIGINT', 64],
};

function parseNumber(cursor: Cursor): ExprAst {
  const at = cursor.here;
  const written = (cursor.take('-') ? '-' : '') + cursor.next().text;
  const [, digits = '', suffix = ''] = /^(.*?)(BD|[YSLDF]?)$/.exec(written.toUpperCase()) ?? [];
  const outOfRange = (type: string) => cursor.mistake(`the number ${written} does not fit ${type}`, at);
  const fits = (bits: number) => BigInt.asIntN(bits, BigInt(digits)) === BigInt(digits);
  const [integer, bits = 0] = INTEGERS[suffix] ?? [];
  if (integer && !fits(bits)) throw outOfRange(integer);
  if (integer || (suffix === '' && /^-?\d+$/.test(digits) && fits(64))) {
    const value = Number.isSafeInteger(Number(digits)) ? Number(BigInt(digits)) : String(BigInt(digits));
    return constant(integer ?? (fits(32) ? 'INTEGER' : 'BIGINT'), value, at);
  }
  if (suffix === 'F' || suffix === 'D' || (suffix === '' && digits.includes('E'))) {
    const [type, value] = [suffix === 'F' ? 'FLOAT' : 'DOUBLE', Number(digits)];
    if (!Number.isFinite(suffix === 'F' ? Math.fround(value) : value)) throw outOfRange(type);
    return constant(type, value, at);
  }
  const [, whole = '', fraction = '', exponent = '0'] = /^(-?\d*)\.?(\d*)(?:E(.*))?$/.exec(digits) ?? [];
  const shift = fraction.length - Number(exponent);
  if (Math.abs(shift) > 38) throw outOfRange('a DECIMAL of 38 digits');
  const [unscaled, scale] = [BigInt(whole + fraction) * 10n ** BigInt(Math.max(0, -shift)), Math.max(0, shift)];
  const width = Math.max(String(unscaled).replace('-', '').length, scale);
  if (width > 38) throw outOfRange('a DECIMAL of 38 digits');
  return constant(decimalType(width, scale), String(unscaled), at);
}
