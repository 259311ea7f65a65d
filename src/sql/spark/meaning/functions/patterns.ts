// LIKE, and the functions that take a regular expression.
import { QueryError, unsupported } from '../../../../common/errors.js';
import { call, type Expr, text } from '../../../../plan/expr.js';
import { ASTRAL, type Regex, translateRegex } from '../regex.js';
import { constantOf, type Form, fn, type Scalars, strict } from '../signature.js';
import { refusal, sql } from '../template.js';
import { exprOf, share, textValue, typed, type Value } from '../value.js';
import { lowerCase } from './strings.js';

function like(value: Value, pattern: Value, escapeValue: Value): Expr {
  const mark = constantOf(escapeValue);
  if ([...mark].length !== 1) throw new QueryError('BAD_QUERY', 'the ESCAPE of LIKE must be one character');
  if (Buffer.byteLength(mark) > 1 || '%_'.includes(mark))
    throw unsupported(`ESCAPE '${mark}'`, 'use another ASCII character');
  if (typeof pattern.constant === 'string' && !pattern.constant.includes(mark))
    return call('~~', value.expr, pattern.expr);
  const code = `\\x{${mark.charCodeAt(0).toString(16)}}`;
  const valid = text(`(?s)(?:[^${code}]|${code}[%_${code}])*`);
  // DuckDB's own escapes take `_` for a byte, so the pattern becomes a regular expression.
  const source = sql(
    `'(?s)' || array_to_string(list_transform(regexp_extract_all($1, $2), lambda c:
      CASE c WHEN '%' THEN '.*' WHEN '_' THEN '.' ELSE regexp_escape(right(c, 1)) END), '')`,
    pattern,
    text(`(?s)${code}?.`),
  );
  return sql(
    `CASE WHEN NOT contains($2, $3) THEN $1 LIKE $2 WHEN regexp_full_match($2, $4) THEN regexp_full_match($1, $5)
      WHEN $1 IS NOT NULL THEN error('in the LIKE pattern "' || $2 || '", ' || $3 || ' must come before %, _ or itself') END`,
    value,
    pattern,
    escapeValue,
    valid,
    source,
  );
}

const lowered = (value: Value) =>
  typeof value.constant === 'string' ? textValue(value.constant.toLowerCase()) : lowerCase(value);

/** The text, once it is known that RE2 sees the same lines in it as Java. */
function subject(value: Value | Expr, unsafeText: string | undefined): Expr {
  if (!unsafeText) return exprOf(value);
  const complaint = refusal(
    'this text, in which Java sees other lines, words or characters, with that regular expression',
    'to_json($1)',
  );
  return sql(`CASE WHEN regexp_matches($1, $2) THEN ${complaint} ELSE $1 END`, value, text(unsafeText));
}

type Match = Readonly<{ regex: Regex; pattern: string; input: Expr; source: Expr }>;

function matching(signature: string, body: (match: Match, ...rest: Value[]) => Expr, onlyTests = false): Form {
  return fn(`string string! ${signature}`, (value, written, ...rest) => {
    const pattern = constantOf(written);
    const regex = translateRegex(pattern, onlyTests);
    return body({ regex, pattern, input: subject(value, regex.unsafeText), source: text(regex.source) }, ...rest);
  });
}

/** Java also finds an empty match between the halves of a character that it counts as two. */
const everywhere = (match: Match): Match =>
  match.regex.canBeEmpty && !match.regex.isAnchored ? { ...match, input: subject(match.input, ASTRAL) } : match;

/** Spark complains of a group that the pattern lacks only once the pattern matches. */
function inGroup({ regex, pattern, input, source }: Match, group: Value, found: string, none: string): Expr {
  const index = Number(constantOf(group));
  if (index > 9 && index <= regex.groups)
    throw unsupported('a group above 9 of a regular expression', 'write others as (?:…)');
  if (index >= 0 && index <= regex.groups) return sql(found, input, source, group);
  const complaint = text(`the regular expression "${pattern}" has no group ${index}; 0 is the whole match`);
  return sql(
    `CASE WHEN regexp_matches($1, $2) THEN error($3) WHEN $1 IS NOT NULL THEN ${none} END`,
    input,
    source,
    complaint,
  );
}

/** Java's `$1` and `\$` as RE2 spells them. */
function rewriteOf(replacement: string, { groups }: Regex): string {
  return replacement.replace(/\\(.?)|\$(\d*)/gsu, (_, escaped?: string, digits = '') => {
    if (escaped) return escaped === '\\' ? '\\\\' : escaped;
    if (replacement.includes('${') || (digits.length > 1 && Number(digits.slice(0, 2)) <= groups))
      throw unsupported(`a group by its name or above 9 in the replacement "${replacement}"`);
    if (digits === '' || Number(digits[0]) > groups)
      throw new QueryError(
        'BAD_QUERY',
        `the replacement "${replacement}" names no group of its pattern; write \\$ for a dollar sign`,
      );
    return `\\${digits}`;
  });
}

function replace({ regex, pattern, input, source }: Match, replacement: Value, place: Value): Expr {
  if (constantOf(place) !== '1')
    throw unsupported('regexp_replace() from a position', 'cut the text with substring() first');
  const { constant } = replacement;
  // Java also finds an empty match right after another match, which RE2 skips.
  if (regex.canBeEmpty && !regex.isAnchored && regex.source !== '' && constant !== '')
    throw unsupported(
      `replacing the regular expression "${pattern}", which can match nothing,`,
      'use + for *, or begin it with ^',
    );
  const rewrite =
    typeof constant === 'string'
      ? text(rewriteOf(constant, regex))
      : sql(
          String.raw`CASE WHEN regexp_matches($1, '[$\\]') THEN ${refusal('a replacement from a column that holds $ or a backslash', '$1')} ELSE $1 END`,
          replacement,
        );
  return sql("regexp_replace($1, $2, $3, 'g')", pattern === '' ? subject(input, ASTRAL) : input, source, rewrite);
}

export function split(value: Value, pattern: string): Value {
  const regex = translateRegex(pattern);
  if (pattern !== '' && (regex.canBeEmpty || regex.looksBack))
    throw unsupported(
      `splitting at the regular expression "${pattern}", which can match nothing or has ^ or \\b,`,
      pattern === '|' ? "write '[|]'" : undefined,
    );
  const plain = /^(?:[^\\^$.|?*+()[\]{}]|\\[^\w])*$/.test(pattern) ? pattern.replace(/\\(.)/gs, '$1') : undefined;
  if (plain !== undefined) return typed('VARCHAR[]', call('string_split', value.expr, text(plain)));
  return typed('VARCHAR[]', call('string_split_regex', subject(value, regex.unsafeText), text(regex.source)));
}

/** The last part is what remains of the text after the parts and separators before it. */
export function splitAtMost(value: Value, pattern: string, limit: Value): Expr {
  const separators =
    pattern === '' ? sql("['']") : sql('regexp_extract_all($1, $2)', value, text(translateRegex(pattern).source));
  const used = "length(array_to_string(list_slice($2, 1, $3 - 1) || list_slice($4, 1, $3 - 1), ''))";
  return share([split(value, pattern)], (parts) =>
    sql(
      `CASE WHEN $3 <= 0 OR len($2) <= $3 THEN $2 ELSE list_append(list_slice($2, 1, $3 - 1), substr($1, ${used} + 1)) END`,
      value,
      parts,
      limit,
      separators,
    ),
  );
}

const RLIKE = matching('-> boolean', ({ input, source }) => call('regexp_matches', input, source), true);

export const PATTERNS: Scalars = {
  like: fn("string string string!='\\' -> boolean", like),
  ilike: fn("string string string!='\\' -> boolean", (value, pattern, mark) =>
    share([lowered(value), lowered(pattern)], (a, b) => like(a, b, mark)),
  ),
  rlike: RLIKE,
  regexp: RLIKE,
  regexp_like: RLIKE,
  regexp_extract: matching('int!=1 -> string', (match, group) =>
    inGroup(match, group, 'regexp_extract($1, $2, $3)', "''"),
  ),
  regexp_extract_all: matching('int!=1 -> strings', (match, group) =>
    inGroup(
      everywhere(match),
      group,
      "list_transform(regexp_extract_all($1, $2, $3), lambda x: COALESCE(x, ''))",
      'CAST([] AS VARCHAR[])',
    ),
  ),
  regexp_replace: matching('string int!=1 -> string', replace),
  regexp_count: matching('-> int', (match) =>
    sql('len(regexp_extract_all($1, $2))', everywhere(match).input, match.source),
  ),
  regexp_substr: matching('-> string', ({ input, source }) => sql("NULLIF(regexp_extract($1, $2), '')", input, source)),
  regexp_instr: matching('-> int', ({ regex, input, source }) =>
    sql(
      'CASE WHEN regexp_matches($1, $2) THEN length(regexp_extract($1, $3, 1)) + 1 WHEN $1 IS NOT NULL THEN 0 END',
      input,
      source,
      text(`^((?s:.*?))(?:${regex.source})`),
    ),
  ),
  split: [
    fn('string string! -> strings', (value, pattern) => split(value, constantOf(pattern))),
    strict('string string! int -> strings', (value, pattern, limit) => splitAtMost(value, constantOf(pattern), limit)),
  ],
};
