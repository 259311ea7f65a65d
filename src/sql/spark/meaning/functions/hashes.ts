import { present, QueryError, unsupported } from '../../../../common/errors.js';
import { call, type Expr } from '../../../../plan/expr.js';
import { isDecimal, isFloat, NULL_TYPE, shapeOf } from '../../../../plan/types.js';
import { unscaled } from '../decimal.js';
import { memberValues, reduceList } from '../nested.js';
import { sha2 } from '../sha2.js';
import { constantOf, type Form, fn, type Scalars } from '../signature.js';
import { sql } from '../template.js';
import { digitsOf, isIntegral, typeName } from '../types.js';
import { as, lambda, share, typed, type Value } from '../value.js';
import { wrapped } from './arithmetic.js';

/** Arithmetic on words of some bits, each held in an unsigned type of twice as many so that no product overflows. */
function wordsOf(bits: number, type: string) {
  const constant = (value: bigint | number) => `CAST('${BigInt.asUintN(2 * bits, BigInt(value))}' AS ${type})`;
  const mask = constant((1n << BigInt(bits)) - 1n);
  const word = (template: string, ...args: (Value | Expr)[]) => typed(type, sql(template, ...args));
  return {
    type,
    constant: (value: bigint | number) => word(constant(value)),
    /** The lowest `width` bits of a signed integer. */
    of: (value: Value | Expr, width = bits) =>
      as(type, sql(`CAST($1 AS HUGEINT) & ${(1n << BigInt(width)) - 1n}`, value)),
    times: (a: Value, factor: bigint) => word(`$1 * ${constant(factor)} & ${mask}`, a),
    plus: (a: Value, b: Value) => word(`$1 + $2 & ${mask}`, a, b),
    xor: (a: Value, b: Value) => word('xor($1, $2)', a, b),
    // The product is the word twice over, which spares naming it twice.
    rotate: (a: Value, by: number) =>
      word(`($1 * ${constant((1n << BigInt(bits)) + 1n)} >> ${constant(bits - by)}) & ${mask}`, a),
    xorShift: (a: Value, by: number) => word(`xor($1, $1 >> ${constant(by)})`, a),
    /** The little-endian number at a place, counted in bytes from 0, of hexadecimal text. */
    read: (hex: Value, place: Value | Expr, bytes: number) => {
      const digits = Array.from({ length: bytes }, (_, i) => `substr($1, 2 * $2 + ${2 * (bytes - i) - 1}, 2)`);
      return word(`CAST(CAST('0x' || ${digits.join(' || ')} AS UBIGINT) AS ${type})`, hex, place);
    },
  };
}

/** Goes through the places from `from` up to `to`, both SQL over the text's length in bytes, `$1`. */
function steps(
  hex: Value,
  from: string,
  to: string,
  size: number,
  start: Value,
  step: (state: Value, place: Value) => Value,
): Value {
  const places = typed('BIGINT[]', sql(`range(${from}, ${to}, ${size})`, lengthOf(hex)));
  return reduceList(places, start, step);
}

const lengthOf = (hex: Value) => sql('strlen($1) // 2', hex);

type Hasher = Readonly<{
  words: ReturnType<typeof wordsOf>;
  int(value: Value | Expr, seed: Value): Value;
  long(value: Value | Expr, seed: Value): Value;
  bytes(hex: Value, seed: Value): Value;
}>;

/** Murmur3 in 32 bits, with Spark's own way for the last bytes: each is a word of its own, with its sign. */
function murmur(): Hasher {
  const words = wordsOf(32, 'UBIGINT');
  const { constant, of, times, plus, xor, rotate, xorShift, read } = words;
  const mix = (state: Value, word: Value) =>
    plus(
      times(rotate(xor(state, times(rotate(times(word, 0xcc9e2d51n), 15), 0x1b873593n)), 13), 5n),
      constant(0xe6546b64),
    );
  const finish = (state: Value, length: Value) =>
    xorShift(times(xorShift(times(xorShift(xor(state, length), 16), 0x85ebca6bn), 13), 0xc2b2ae35n), 16);
  return {
    words,
    int: (value, seed) => finish(mix(seed, of(value)), constant(4)),
    long: (value, seed) =>
      share([as('HUGEINT', value)], (long) =>
        finish(mix(mix(seed, of(long)), of(sql('($1 & 18446744073709551615) >> 32', long))), constant(8)),
      ),
    bytes(hex, seed) {
      const body = steps(hex, '0', '$1 // 4 * 4', 4, seed, (state, place) => mix(state, read(hex, place, 4)));
      const signed = (place: Value) => of(wrapped(as('HUGEINT', read(hex, place, 1)), 8));
      return finish(
        steps(hex, '$1 // 4 * 4', '$1', 1, body, (state, place) => mix(state, signed(place))),
        of(lengthOf(hex)),
      );
    },
  };
}

function xxHash(): Hasher {
  const words = wordsOf(64, 'UHUGEINT');
  const { constant, of, times, plus, xor, rotate, xorShift, read } = words;
  const [p1, p2, p3, p4, p5] = [
    0x9e3779b185ebca87n,
    0xc2b2ae3d27d4eb4fn,
    0x165667b19e3779f9n,
    0x85ebca77c2b2ae63n,
    0x27d4eb2f165667c5n,
  ];
  const add = (a: Value, b: bigint) => plus(a, constant(BigInt.asUintN(64, b)));
  const scramble = (word: Value) => times(rotate(times(word, p2), 31), p1);
  const mixLong = (state: Value, word: Value) => add(times(rotate(xor(state, scramble(word)), 27), p1), p4);
  const mixInt = (state: Value, word: Value) => add(times(rotate(xor(state, times(word, p1)), 23), p2), p3);
  const finish = (state: Value) => xorShift(times(xorShift(times(xorShift(state, 33), p2), 29), p3), 32);
  const stripes = (hex: Value, seed: Value) => {
    const lanes = [p1 + p2, p2, 0n, -p1].map((start, lane) =>
      steps(hex, String(8 * lane), '$1 // 32 * 32', 32, add(seed, start), (state, place) =>
        times(rotate(plus(state, times(read(hex, place, 8), p2)), 31), p1),
      ),
    );
    return share(lanes, (...shared) => {
      const sum = shared.map((lane, i) => rotate(lane, present([1, 7, 12, 18][i]))).reduce(plus);
      return shared.reduce((state, lane) => add(times(xor(state, scramble(lane)), p1), p4), sum);
    });
  };
  return {
    words,
    int: (value, seed) => finish(mixInt(add(seed, p5 + 4n), of(value, 32))),
    long: (value, seed) => finish(mixLong(add(seed, p5 + 8n), of(value))),
    bytes(hex, seed) {
      const start = typed(
        words.type,
        sql('CASE WHEN $1 >= 32 THEN $2 ELSE $3 END', lengthOf(hex), stripes(hex, seed), add(seed, p5)),
      );
      const longs = steps(hex, '$1 // 32 * 32', '$1 // 8 * 8', 8, plus(start, of(lengthOf(hex))), (state, place) =>
        mixLong(state, read(hex, place, 8)),
      );
      const ints = steps(hex, '$1 // 8 * 8', '$1 // 4 * 4', 4, longs, (state, place) =>
        mixInt(state, read(hex, place, 4)),
      );
      return finish(
        steps(hex, '$1 // 4 * 4', '$1', 1, ints, (state, place) =>
          times(rotate(xor(state, times(read(hex, place, 1), p5)), 11), p1),
        ),
      );
    },
  };
}

/** Java has one NaN, and Spark takes a negative zero for zero. */
function floatBits(value: Value): Expr {
  const [nan, integer] = value.type === 'FLOAT' ? [0x7fc00000n, 'INTEGER'] : [0x7ff8000000000000n, 'BIGINT'];
  return sql(`CASE WHEN isnan($1) THEN ${nan} WHEN $1 = 0 THEN 0 ELSE CAST(CAST($1 AS BIT) AS ${integer}) END`, value);
}

function hashPresent(hasher: Hasher, value: Value, seed: Value): Value {
  const { type } = value;
  const shape = shapeOf(type);
  if (shape.kind === 'list') return reduceList(value, seed, (state, item) => hashValue(hasher, item, state));
  if (shape.kind === 'struct')
    return memberValues(value).reduce((state, member) => hashValue(hasher, member, state), seed);
  if (shape.kind === 'map') throw new QueryError('BAD_QUERY', 'a map cannot be hashed; use map_entries()');
  if (type === 'VARCHAR' || type === 'BLOB')
    return share([typed('VARCHAR', call('hex', value.expr))], (hex) => hasher.bytes(hex, seed));
  if (isFloat(type)) return (type === 'FLOAT' ? hasher.int : hasher.long)(floatBits(value), seed);
  if (type === 'BIGINT') return hasher.long(value, seed);
  if (isIntegral(type) || type === 'BOOLEAN') return hasher.int(value, seed);
  if (type === 'DATE') return hasher.int(sql("$1 - DATE '1970-01-01'", value), seed);
  if (type === 'TIMESTAMP') return hasher.long(call('epoch_us', value.expr), seed);
  if (isDecimal(type) && digitsOf(type).precision <= 18) return hasher.long(unscaled(value), seed);
  throw unsupported(`a hash of ${typeName(type)}`);
}

/** A null leaves the hash as it is. */
function hashValue(hasher: Hasher, value: Value, seed: Value): Value {
  if (value.type === NULL_TYPE) return seed;
  return share([value, seed], (shared, state) =>
    typed(
      state.type,
      sql('CASE WHEN $1 IS NULL THEN $2 ELSE $3 END', shared, state, hashPresent(hasher, shared, state)),
    ),
  );
}

const SEED = 42;

function hashOf(make: () => Hasher, result: string, bits: number): Form {
  return fn(`any any* -> ${result}`, (...args) => {
    const hasher = make();
    const hash = args.reduce((state, value) => hashValue(hasher, value, state), hasher.words.constant(SEED));
    return wrapped(as('HUGEINT', hash), bits);
  });
}

const CRC_TABLE = Array.from({ length: 16 }, (_, nibble) =>
  [0, 1, 2, 3].reduce((crc) => ((crc & 1 ? 0xedb88320 : 0) ^ (crc >>> 1)) >>> 0, nibble),
);

/** Four bits at a time, the low ones of each byte first. */
const CRC32 = fn('binary -> long', (value) => {
  const digits = sql(String.raw`regexp_extract_all(regexp_replace(hex($1), '(.)(.)', '\2\1', 'g'), '.')`, value);
  const nibbles = sql("list_transform($1, lambda c: CAST('0x' || c AS BIGINT))", digits);
  const step = lambda(['BIGINT', 'BIGINT'], (crc, nibble) =>
    sql(`xor($1 >> 4, list_extract([${CRC_TABLE.join(', ')}], (xor($1, $2) & 15) + 1))`, crc, nibble),
  );
  return sql(
    'CASE WHEN $3 IS NOT NULL THEN xor(list_reduce(list_prepend(4294967295, $1), $2), 4294967295) END',
    nibbles,
    step,
    value,
  );
});

export const HASHES: Scalars = {
  md5: fn('binary -> string', 'md5($1)'),
  sha: fn('binary -> string', 'sha1($1)'),
  sha1: fn('binary -> string', 'sha1($1)'),
  sha2: fn('binary int! -> string', (value, length) => {
    const bits = Number(constantOf(length));
    if (bits === 224 || bits === 384 || bits === 512) return sha2(value, bits);
    return bits === 0 || bits === 256 ? call('sha256', value.expr) : sql('CAST(NULL AS VARCHAR)');
  }),
  crc32: CRC32,
  hash: hashOf(murmur, 'int', 32),
  xxhash64: hashOf(xxHash, 'long', 64),
};
