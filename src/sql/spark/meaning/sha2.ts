// The SHA-2 digests that DuckDB lacks, as SQL: FIPS 180-4, one round for each step of a fold.
import { call, type Expr } from '../../../plan/expr.js';
import { reduceList } from './nested.js';
import { sql } from './template.js';
import { share, typed, type Value } from './value.js';

const PRIMES = Array.from({ length: 408 }, (_, i) => i + 2).filter((n, _, all) =>
  all.every((d) => d === n || n % d > 0),
);

/** The first 64 bits of the fraction of a root. */
function rootFraction(prime: number, degree: bigint): bigint {
  let root = 0n;
  for (let bit = 1n << 70n; bit > 0n; bit >>= 1n)
    if ((root | bit) ** degree <= BigInt(prime) << (64n * degree)) root |= bit;
  return BigInt.asUintN(64, root);
}

/** The rotations of Σ0 and Σ1, and the two rotations and the shift of σ0 and σ1. */
const SHAPES = {
  32: {
    type: 'UBIGINT',
    rounds: 64,
    mixes: [
      [2, 13, 22],
      [6, 11, 25],
      [7, 18, 3],
      [17, 19, 10],
    ],
  },
  64: {
    type: 'UHUGEINT',
    rounds: 80,
    mixes: [
      [28, 34, 39],
      [14, 18, 41],
      [1, 8, 7],
      [19, 61, 6],
    ],
  },
} as const;

export function sha2(bytes: Value, length: 224 | 384 | 512): Expr {
  const bits = length === 224 ? 32 : 64;
  const { type, rounds, mixes } = SHAPES[bits];
  const [digits, words] = [bits / 4, `${type}[]`];
  const word = (value: bigint | number) => `CAST('${value}' AS ${type})`;
  const constants = (values: readonly bigint[]) =>
    typed(words, sql(`CAST([${values.map((each) => `'${each}'`).join(', ')}] AS ${words})`));
  const mask = word((1n << BigInt(bits)) - 1n);

  // A state has the eight working words, and then the next sixteen of the schedule.
  const at = (place: number) => `$1[${place}]`;
  const mix = (place: number, which: 0 | 1 | 2 | 3) => {
    const twice = `${at(place)} * ${word((1n << BigInt(bits)) + 1n)}`;
    const [a, b, c] = mixes[which].map((by, i) => `${i === 2 && which > 1 ? at(place) : twice} >> ${word(by)}`);
    return `(xor(xor(${a}, ${b}), ${c}) & ${mask})`;
  };
  const choice = `xor(${at(7)}, ${at(5)} & xor(${at(6)}, ${at(7)}))`;
  const majority = `xor(${at(1)} & ${at(2)}, ${at(3)} & xor(${at(1)}, ${at(2)}))`;
  const round = (state: Value, constant: Value) =>
    typed(
      words,
      sql(
        `list_concat([$2 + ${mix(1, 0)} + ${majority} & ${mask}], $1[1:3], [${at(4)} + $2 & ${mask}], $1[5:7], $1[10:24],
          [${mix(23, 3)} + ${at(18)} + ${mix(10, 2)} + ${at(9)} & ${mask}])`,
        state,
        sql(`${at(8)} + ${mix(5, 1)} + ${choice} + $2 + ${at(9)}`, state, constant),
      ),
    );
  const schedule = constants(PRIMES.slice(0, rounds).map((prime) => rootFraction(prime, 3n) >> BigInt(64 - bits)));
  const compress = (hash: Value, block: Value) => {
    const read = `list_transform(range(16), lambda i: CAST(CAST('0x' || substr($2, ${digits} * i + 1, ${digits}) AS UBIGINT) AS ${type}))`;
    const mixed = reduceList(schedule, typed(words, sql(`list_concat($1, ${read})`, hash, block)), round);
    return typed(words, sql(`list_transform($2[1:8], lambda w, i: w + $1[i] & ${mask})`, hash, mixed));
  };

  const block = 16 * digits;
  const start = PRIMES.slice(length === 512 ? 0 : 8)
    .slice(0, 8)
    .map((prime) => BigInt.asUintN(bits, rootFraction(prime, 2n)));
  return share([typed('VARCHAR', call('hex', bytes.expr))], (hex) => {
    const zeros = `${block - 1} - (strlen($1) + ${1 + 2 * digits}) % ${block}`;
    const padded = `$1 || '80' || repeat('0', ${zeros}) || lpad(hex(4 * strlen($1)), ${2 * digits}, '0')`;
    const hash = reduceList(
      typed('VARCHAR[]', sql(`regexp_extract_all(${padded}, '.{${block}}')`, hex)),
      constants(start),
      compress,
    );
    const written = `list_aggregate(list_transform($2, lambda w: printf('%0${digits}x', CAST(w AS UBIGINT))), 'string_agg', '')`;
    return sql(`CASE WHEN $1 IS NOT NULL THEN left(${written}, ${length / 4}) END`, hex, hash);
  });
}
