// Where a LIMIT cuts through rows that tie under the ORDER BY, a query has more than one right answer.
import { queryRows, unmatched } from './answers.mjs';

const LAST_LIMIT = /\bLIMIT\s+(\d+)\s*$/i;
/** How far past the limit a tie is followed. */
const MORE_ROWS = 1000;

/** The lengths at which two lists start with the same rows, in any order. */
function sharedStarts(a, b) {
  const lengths = [0];
  let [onlyA, onlyB] = [[], []];
  for (let i = 0; i < Math.min(a.length, b.length); i++) {
    [onlyA, onlyB] = unmatched([...onlyA, a[i]], [...onlyB, b[i]]);
    if (onlyA.length === 0) lengths.push(i + 1);
  }
  return lengths;
}

/**
 * Whether `found` has every row that sorts before the tie at the limit, and is made up to the limit with rows of that
 * tie. DuckDB breaks ties by all columns, first one way and then the other. That reverses each run of tied rows and
 * moves nothing else, which shows where the runs end without our having to understand the sort keys.
 */
export async function differsOnlyInTies(sql, views, wanted, found) {
  const limit = Number(LAST_LIMIT.exec(sql)?.[1]);
  if (wanted.length !== limit || found.length !== limit) return false;
  const sorted = (direction) => {
    const keys = wanted[0].map((_, i) => `, ${i + 1} ${direction}`).join('');
    return queryRows(views + sql.replace(LAST_LIMIT, `${keys} LIMIT ${limit + MORE_ROWS}`));
  };
  const rows = await sorted('ASC NULLS FIRST');
  const edges = sharedStarts(rows, await sorted('DESC NULLS LAST'));
  const [start, end] = [edges.findLast((edge) => edge <= limit), edges.find((edge) => edge >= limit)];
  if (end === undefined) return false;
  const [missing, rest] = unmatched(rows.slice(0, start), found);
  return missing.length === 0 && unmatched(rest, rows.slice(start, end))[0].length === 0;
}
