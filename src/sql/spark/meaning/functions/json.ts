import { present, QueryError, unsupported } from '../../../../common/errors.js';
import { call, type Expr, text } from '../../../../plan/expr.js';
import { isDecimal, isFloat, shapeOf } from '../../../../plan/types.js';
import { parseSparkType } from '../../syntax/types.js';
import { formatTimestamp } from '../date-patterns.js';
import { memberValues, structOf } from '../nested.js';
import { documentOf, NO_REPEATS, REPEATED, readNode } from '../read-json.js';
import { constantOf, fn, type Scalars } from '../signature.js';
import { refusal, sql } from '../template.js';
import { joined, printText } from '../to-text.js';
import { digitsOf, isAtomic, isInterval, itemOf, membersOf, sparkType, typeName } from '../types.js';
import { as, lambda, nullValue, share, typed, type Value } from '../value.js';
import { entriesOf } from './maps.js';

/** Spark's path as DuckDB's, or undefined if Spark takes it for no path. */
function translatePath(path: string): string | undefined {
  const step = /\.([^.[]+)|\['([^'?]+)'\]|\[(\d+|\*)\]/g;
  if (path.replace(step, '') !== '$') return undefined;
  return path.replace(step, (written, dotted?: string, quoted?: string) => {
    const key = dotted ?? quoted;
    if (key === '*' || /^\s/.test(key ?? '')) throw unsupported(`"${written}" in the JSON path "${path}"`);
    return key === undefined ? written : `."${key.replace(/["\\]/g, '\\$&')}"`;
  });
}

/** Java writes such numbers with an exponent. */
const HAS_EXPONENT = String.raw`'(^|[:,\[])-?(\d{8,}\.\d|0\.000\d|[\d.]+e-?\d+)'`;

function getJsonObject(written: Value, pathValue: Value): Expr {
  const path = translatePath(constantOf(pathValue));
  if (path === undefined) return nullValue('VARCHAR').expr;
  const wildcards = path.replace(/"(?:[^"\\]|\\.)*"/g, '').split('[*]').length - 1;
  if (wildcards > 1) throw unsupported(`more than one [*] in the JSON path "${pathValue.constant}"`, 'use from_json()');
  const found = sql('json_extract($1, $2)', documentOf(written), text(path));
  const isMember = path.endsWith('"');
  // One match stands for itself, in its quotes, and several make an array.
  const node =
    wildcards === 0
      ? as('VARCHAR', found)
      : sql(
          "CASE WHEN len($1) = 1 THEN list_extract($1, 1) WHEN len($1) > 1 THEN '[' || array_to_string($1, ',') || ']' END",
          sql(`list_filter(CAST($1 AS VARCHAR[]), lambda n: ${isMember ? "n <> 'null'" : 'true'})`, found),
        );
  return share([typed('VARCHAR', node)], (json) =>
    sql(
      String.raw`CASE WHEN starts_with($1, '"') THEN ${wildcards > 0 ? '$1' : "json_extract_string($1, '$')"}
        WHEN $1 = 'null' THEN ${isMember && wildcards === 0 ? '$3' : '$1'} WHEN regexp_full_match($1, '-?\d+[.e].*') THEN $2
        WHEN regexp_matches($1, ${HAS_EXPONENT}) THEN ${refusal('a JSON array or object with a very large or small fraction in it', 'left($1, 200)')} ELSE $1 END`,
      json,
      printText(as('DOUBLE', json)),
      // Spark would go on to a later member of the same name.
      sql(
        `CASE WHEN NOT ${NO_REPEATS} THEN ${REPEATED} END`,
        sql('json_extract($1, $2)', written, text(path.replace(/\."(?:[^"\\]|\\.)*"$/, ''))),
      ),
    ),
  );
}

function fromJson(written: Value, schema: Value): Value {
  const type = sparkType(parseSparkType(constantOf(schema)));
  if (isAtomic(type))
    throw new QueryError('BAD_QUERY', `from_json() gives a struct, an array or a map, not ${typeName(type)}`);
  const compact = typed('VARCHAR', sql('CAST(json($1) AS VARCHAR)', documentOf(written, true)));
  const members = membersOf(type);
  // An object stands for an array of one.
  const takesOne = shapeOf(itemOf(type)).kind === 'struct';
  const node = takesOne
    ? typed('VARCHAR', sql("CASE WHEN starts_with($1, '{') THEN '[' || $1 || ']' ELSE $1 END", compact))
    : compact;
  const value = readNode(node, type, written);
  if (members.length === 0) return value;
  const blank = structOf(
    members.map(({ name }) => name),
    members.map((member) => nullValue(member.type)),
  );
  return typed(
    type,
    sql(String.raw`CASE WHEN regexp_matches($1, '\S') THEN COALESCE($2, $3) END`, written, value, blank),
  );
}

const quoted = (value: Value | Expr) => sql('CAST(to_json($1) AS VARCHAR)', value);

/** Null for a null, which a struct leaves out. */
function printJson(value: Value): Expr {
  const { type } = value;
  const orNull = (item: Value) => sql("COALESCE($1, 'null')", printJson(item));
  return share([value], (shared) => {
    const shape = shapeOf(type);
    if (shape.kind === 'list') return joined(shared, lambda([shape.item], orNull), '[', ',', ']');
    if (shape.kind === 'map') {
      if (!/^(VARCHAR|\w*INT\w*|BOOLEAN|"NULL")$/.test(shape.key))
        throw unsupported(`to_json() of ${typeName(type)}`, 'cast the keys to STRING');
      const entries = entriesOf(shared);
      const print = lambda([itemOf(entries.type)], (entry) => {
        const [key, item] = memberValues(entry);
        return sql("$1 || ':' || $2", quoted(printText(present(key))), orNull(present(item)));
      });
      return joined(entries, print, '{', ',', '}');
    }
    if (shape.kind === 'struct') {
      const pairs = memberValues(shared).map((member, i) =>
        call('||', text(`${JSON.stringify(shape.members[i]?.name)}:`), printJson(member)),
      );
      return sql("CASE WHEN $1 IS NOT NULL THEN '{' || $2 || '}' END", shared, call('concat_ws', text(','), ...pairs));
    }
    if (isFloat(type))
      return sql(`CASE WHEN isfinite($1) THEN $2 ELSE '"' || $2 || '"' END`, shared, printText(shared));
    if (isDecimal(type) && digitsOf(type).scale > 6)
      return sql(`CASE WHEN abs($1) < 0.000001 THEN $3 ELSE $2 END`, shared, printText(shared), tinyDecimal(shared));
    if (type === 'TIMESTAMP') return quoted(formatTimestamp(shared, "yyyy-MM-dd'T'HH:mm:ss.SSSXXX"));
    if (type === 'BLOB') return quoted(call('base64', shared.expr));
    return type === 'VARCHAR' || type === 'DATE' || isInterval(type) ? quoted(printText(shared)) : printText(shared);
  });
}

/** As Java prints a decimal below a millionth: 1.5E-7, or 0E-8. */
function tinyDecimal(value: Value): Expr {
  const digits = sql("COALESCE(NULLIF(ltrim(CAST($1 AS VARCHAR), '-0.'), ''), '0')", value);
  return sql(
    `CASE WHEN $1 < 0 THEN '-' ELSE '' END || rtrim(left($2, 1) || '.' || substr($2, 2), '.') || 'E' || (strlen($2) - 1 - ${digitsOf(value.type).scale})`,
    value,
    digits,
  );
}

export const JSON_FUNCTIONS: Scalars = {
  get_json_object: fn('string string! -> string', getJsonObject),
  from_json: fn('string string!', fromJson),
  to_json: fn('any -> string', (value) => {
    if (isAtomic(value.type))
      throw new QueryError('BAD_QUERY', `to_json() takes a struct, an array or a map, not ${typeName(value.type)}`);
    return printJson(value);
  }),
  json_array_length: fn('string -> int', (value) =>
    sql("CASE WHEN json_type($1) = 'ARRAY' THEN json_array_length($1) END", documentOf(value)),
  ),
  json_object_keys: fn('string -> strings', (value) =>
    sql("CASE WHEN json_type($1) = 'OBJECT' THEN json_keys($1) END", documentOf(value)),
  ),
};
