// JSON text read as Spark reads it. DuckDB's parser is stricter in some ways and laxer in others.
import { unsupported } from '../../../common/errors.js';
import { call, type Expr, text } from '../../../plan/expr.js';
import { isDecimal, isFloat, shapeOf } from '../../../plan/types.js';
import { numberToDecimal, readText } from './from-text.js';
import { mapItems, mapOf, structOf } from './nested.js';
import { refusal, sql } from './template.js';
import { isIntegral, membersOf, typeName } from './types.js';
import { as, share, typed, type Value } from './value.js';

const STRING = String.raw`"(?:[^"\\]|\\.)*"`;
const BARE = `regexp_replace($1, '${STRING}', '""', 'g')`;

/** Spark takes single quotes, and ignores what follows the first value. */
const LENIENT = String.raw`regexp_matches(${BARE}, '(^|[{\[,:])\s*''|[}\]]\s*[^\s,}\]]|^\s*(""|[\d.]+|true|false|null)\s') OR json_valid(regexp_extract($1, '(?s)^(.*[}\]])\s*[,}\]]', 1)) OR json_valid(regexp_replace($1, '[\x00-\x1f]', ' ', 'g'))`;

/** The document, or null if Spark would take the text for none. */
export function documentOf(written: Value, takesNaN = false): Value {
  const lax = String.raw`',\s*[}\]]|[:,\[]\s*-?${takesNaN ? '(nan|inf)' : '(?i:nan|inf)'}'`;
  const template = String.raw`CASE WHEN json_valid($1)
    THEN CASE WHEN NOT regexp_matches($1, ${lax}) THEN $1 WHEN NOT regexp_matches(${BARE}, ${lax}) THEN $1 END
    WHEN regexp_matches($1, '^\s*[{\["''\d]') AND (${LENIENT})
    THEN ${refusal('JSON with single quotes, raw control characters or text after its end', 'left($1, 200)')} END`;
  return typed('VARCHAR', sql(template, written));
}

/** A JSON pointer to a member, which unlike a path can name any key. */
const pointerTo = (key: string): string => `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`;

const NODE = 'VARCHAR';
const IS_STRING = `starts_with($1, '"')`;
const IS_NUMBER = String.raw`regexp_matches($1, '^-?\d')`;
const STRING_OF = "json_extract_string($1, '$')";

/** The value, or null if the node is of another kind. `source` is the document as it was written. */
function readScalar(node: Value, type: string, source: Value): Expr {
  // Spark's parser takes a byte with or without a sign.
  if (type === 'TINYINT')
    return sql(
      'CASE WHEN $1 BETWEEN 128 AND 255 THEN $1 - 256 ELSE TRY_CAST($1 AS TINYINT) END',
      readScalar(node, 'SMALLINT', source),
    );
  if (isIntegral(type))
    return sql(String.raw`CASE WHEN regexp_full_match($1, '-?\d+') THEN TRY_CAST($1 AS ${type}) END`, node);
  if (type === 'BOOLEAN') return sql("CASE $1 WHEN 'true' THEN true WHEN 'false' THEN false END", node);
  if (isFloat(type))
    return sql(
      `CASE WHEN ${IS_NUMBER} OR regexp_full_match($1, '"?(NaN|[+-]?Infinity|[+-]INF)"?') THEN TRY_CAST(trim($1, '"') AS ${type}) END`,
      node,
    );
  if (isDecimal(type)) {
    const digits = sql(
      `CASE WHEN ${IS_NUMBER} THEN $1 WHEN ${IS_STRING} THEN replace(${STRING_OF}, ',', '') END`,
      node,
    );
    return sql(
      String.raw`CASE WHEN regexp_matches($1, '^-?\d+[.e]') AND regexp_matches($2, '[:,\[]\s*-?[\d.]{17}')
        THEN ${refusal('a decimal from a JSON number of more than 15 digits', '$1')} ELSE $3 END`,
      node,
      source,
      numberToDecimal(sql(String.raw`regexp_extract($1, '^[+-]?[\d.]+([eE][+-]?\d+)?$')`, digits), type),
    );
  }
  if (type === 'VARCHAR') {
    // Spark gives any other node as it was written, which DuckDB's parser forgets.
    const isAsWritten = String.raw`regexp_full_match($1, 'true|false|-?\d+') OR regexp_matches($2, '[:,\[]\s*' || regexp_escape($1) || '\s*[,}\]]')`;
    return sql(
      `CASE WHEN ${IS_STRING} THEN ${STRING_OF} WHEN $1 = 'null' THEN NULL WHEN ${isAsWritten} THEN $1
        ELSE ${refusal('a STRING from a JSON number, array or object that is not written compactly', '$1')} END`,
      node,
      source,
    );
  }
  if (type !== 'DATE' && type !== 'TIMESTAMP') throw unsupported(`reading ${typeName(type)} from JSON`);
  const seconds =
    type === 'DATE'
      ? 'NULL'
      : String.raw`CASE WHEN regexp_full_match($1, '-?\d{1,12}') THEN make_timestamp(CAST($1 AS BIGINT) * 1000000) END`;
  const read = share([typed('VARCHAR', sql(STRING_OF, node))], (written) => {
    const value = readText(written, type) ?? written.expr;
    // Early versions of Spark wrote a date as its number of days, in quotes.
    const days = String.raw`DATE '1970-01-01' + TRY_CAST(regexp_extract($2, '^[+-]?\d+$') AS INTEGER)`;
    return type === 'DATE' ? sql(`COALESCE($1, ${days})`, value, written) : value;
  });
  return sql(`CASE WHEN ${IS_STRING} THEN $2 ELSE ${seconds} END`, node, read);
}

const children = (node: Value, paths: Expr) =>
  typed(`${NODE}[]`, sql('CAST(json_extract($1, $2) AS VARCHAR[])', node, paths));

/** One item that is of the wrong kind makes its array or map null, where in a struct it spoils only its member. */
function readItems(nodes: Value, type: string, source: Value): Value {
  return share([nodes], (shared) => {
    const items = mapItems(shared, (node) => readNode(node, type, source));
    const template = "CASE WHEN list_count($1) = len(list_filter($2, lambda n: n <> 'null')) THEN $1 END";
    return typed(items.type, sql(template, items, shared));
  });
}

export const NO_REPEATS = `len(json_keys($1)) = list_unique(json_keys($1))`;
export const REPEATED = refusal('a JSON object that has a key twice', 'left($1, 200)');

/** `node` is compact JSON text. */
export function readNode(node: Value, type: string, source: Value): Value {
  return share([node], (shared) => {
    const shape = shapeOf(type);
    const inObject = (value: Value | Expr) =>
      as(
        type,
        sql(
          `CASE WHEN starts_with($1, '{') THEN CASE WHEN ${NO_REPEATS} THEN $2 ELSE ${REPEATED} END END`,
          shared,
          value,
        ),
      );
    if (shape.kind === 'list')
      return as(
        type,
        sql(
          "CASE WHEN starts_with($1, '[') THEN $2 END",
          shared,
          readItems(children(shared, text('$[*]')), shape.item, source),
        ),
      );
    if (shape.kind === 'map') {
      if (shape.key !== 'VARCHAR') throw unsupported(`reading ${typeName(type)} from JSON`, 'use STRING keys');
      return inObject(
        mapOf(call('json_keys', shared.expr), readItems(children(shared, text('$.*')), shape.value, source)),
      );
    }
    if (shape.kind !== 'struct') return as(type, readScalar(shared, type, source));
    const members = membersOf(type);
    const nodes = children(shared, call('list_value', ...members.map(({ name }) => text(pointerTo(name)))));
    return inObject(
      share([nodes], (all) =>
        structOf(
          members.map(({ name }) => name),
          members.map((member, i) =>
            readNode(typed(NODE, sql(`list_extract($1, ${i + 1})`, all)), member.type, source),
          ),
        ),
      ),
    );
  });
}
