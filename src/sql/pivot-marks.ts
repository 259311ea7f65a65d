// DuckDB's parser turns a PIVOT that finds its own values into several statements, and prints no tree for those. So each
// such key is given `IN "$found"`, which the parser takes for the name of a type, and the binder finds the values.
import { runsOf } from '../common/lists.js';
import { quoteName } from '../common/quote.js';
import type { Edit } from './edits.js';
import { isWord, type Token } from './spark/tokens.js';

/** For `key IN (SELECT …)`, the subquery's text follows it in the name. */
export const FOUND = '$found';

const nesting = ({ kind, text }: Token) =>
  kind === 'other' ? Number('([{'.includes(text)) - Number(')]}'.includes(text)) : 0;

/** The tokens from `start` to the end of their brackets or statement, without what stands inside further brackets. */
function level(code: readonly Token[], start: number): Token[] {
  const own: Token[] = [];
  let depth = 0;
  for (const token of code.slice(start)) {
    const before = depth;
    depth += nesting(token);
    if (depth < 0 || token.text === ';') break;
    if (Math.min(before, depth) === 0) own.push(token);
  }
  return own;
}

function until(tokens: readonly Token[], ...words: string[]): Token[] {
  const end = tokens.findIndex((token, i) => isWord(token, ...words) && tokens[i - 1]?.text !== '.');
  return tokens.slice(0, end < 0 ? undefined : end);
}

/** `code` has no comments. */
export function markPivots(sql: string, code: readonly Token[]): Edit[] {
  return code.flatMap((token, i) => {
    if (!isWord(token, 'PIVOT', 'PIVOT_WIDER') || code[i - 1]?.text === '.' || isWord(code[i - 1], 'AS')) return [];
    if (code[i + 1]?.text === '(' && level(code, i + 2).some((inner) => isWord(inner, 'FOR'))) return [];
    const rest = until(level(code, i + 1), 'GROUP', 'ORDER', 'LIMIT', 'OFFSET', 'UNION', 'INTERSECT', 'EXCEPT');
    // Any earlier ON is a join's.
    const on = rest.findLastIndex((inner) => isWord(inner, 'ON'));
    if (on < 0) return [];
    const keys = runsOf(until(rest.slice(on + 1), 'USING'), (a, b) => a.text !== ',' && b.text !== ',');
    return keys.flatMap((key) => (key[0].text === ',' ? [] : mark(key, sql, code)));
  });
}

function mark(key: readonly [Token, ...Token[]], sql: string, code: readonly Token[]): Edit[] {
  const last = key.at(-1) ?? key[0];
  const [word, open] = key.slice(-3);
  if (!open || !isWord(word, 'IN') || last.text !== ')')
    return [{ start: last.start + last.text.length, length: 0, text: ` IN ${quoteName(FOUND)} ` }];
  if (!isWord(code[code.indexOf(open) + 1], 'SELECT', 'FROM', 'WITH', 'VALUES')) return [];
  const subquery = sql.slice(open.start, last.start + 1);
  return [{ start: open.start, length: subquery.length, text: ` ${quoteName(FOUND + subquery)} ` }];
}
