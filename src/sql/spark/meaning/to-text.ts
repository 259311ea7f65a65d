// Values printed as Spark's cast to STRING prints them.
import { unsupported } from '../../../common/errors.js';
import { call, type Expr } from '../../../plan/expr.js';
import { isDecimal, isFloat, NULL_TYPE, shapeOf } from '../../../plan/types.js';
import { digitsAndPoint } from './from-text.js';
import { intervalText } from './intervals.js';
import { memberValues } from './nested.js';
import { placeholders, refusal, sql } from './template.js';
import { digitsOf, isIntegral, isInterval, typeName } from './types.js';
import { as, exprOf, lambda, share, typed, type Value } from './value.js';

/** Java writes numbers outside this range with an exponent. Inside it, DuckDB prints the same. */
const IS_PLAIN = 'abs($1) >= 0.001 AND abs($1) < 10000000 OR $1 = 0';

function floatText(value: Value): Expr {
  const scientific = share([as('VARCHAR', value)], (written) =>
    sql(
      `left(trim($1, '0'), 1) || '.' || COALESCE(NULLIF(substr(trim($1, '0'), 2), ''), '0')
        || 'E' || ($2 - 1 - strlen($1) + strlen(ltrim($1, '0')))`,
      ...digitsAndPoint(written),
    ),
  );
  return sql(
    `CASE WHEN ${IS_PLAIN} THEN CAST($1 AS VARCHAR) WHEN isnan($1) THEN 'NaN'
      ELSE CASE WHEN $1 < 0 THEN '-' ELSE '' END || CASE WHEN isinf($1) THEN 'Infinity' ELSE $2 END END`,
    value,
    scientific,
  );
}

/** Java signs a year that has other than four digits, where DuckDB counts years BC. */
function datetimeText(value: Value): Expr {
  return sql(
    String.raw`CASE WHEN year($1) BETWEEN 1 AND 9999 THEN CAST($1 AS VARCHAR)
      ELSE CASE WHEN year($1) < 0 THEN '-' WHEN year($1) > 0 THEN '+' ELSE '' END || printf('%04d', abs(year($1)))
        || regexp_replace(CAST($1 AS VARCHAR), '^\d+| \(BC\)', '', 'g') END`,
    value,
  );
}

const itemText = (item: Value) => sql("COALESCE($1, 'null')", printText(item));

/** The texts that `print` gives for a list's items, between brackets. */
export function joined(list: Value | Expr, print: Expr, open: string, separator: string, close: string): Expr {
  return sql(
    `'${open}' || array_to_string($1, '${separator}') || '${close}'`,
    call('list_transform', exprOf(list), print),
  );
}

export function printText(value: Value): Expr {
  const { type } = value;
  if (type === 'VARCHAR') return value.expr;
  if (isDecimal(type) && digitsOf(type).precision === digitsOf(type).scale)
    return sql("replace(CAST($1 AS VARCHAR), '.', '0.')", value);
  if (isIntegral(type) || isDecimal(type) || type === 'BOOLEAN' || type === NULL_TYPE) return as('VARCHAR', value).expr;
  return share([value], (shared) => {
    if (isFloat(type)) return floatText(shared);
    if (type === 'DATE' || type === 'TIMESTAMP') return datetimeText(shared);
    if (isInterval(type)) return intervalText(shared);
    if (type === 'BLOB')
      return sql(`COALESCE(TRY(decode($1)), ${refusal('text that is not UTF-8', 'hex($1)')})`, shared);
    const shape = shapeOf(type);
    if (shape.kind === 'list') return joined(shared, lambda([shape.item], itemText), '[', ', ', ']');
    if (shape.kind === 'map') {
      const print = lambda([NULL_TYPE], (entry) =>
        sql(
          "$1 || ' -> ' || $2",
          itemText(typed(shape.key, sql('$1.key', entry))),
          itemText(typed(shape.value, sql('$1.value', entry))),
        ),
      );
      return joined(call('map_entries', shared.expr), print, '{', ', ', '}');
    }
    if (shape.kind !== 'struct') throw unsupported(`a cast of ${typeName(type)} to string`);
    const texts = memberValues(shared).map(itemText);
    const list = placeholders(texts.length, 2).join(", ', ', ");
    return sql(`CASE WHEN $1 IS NOT NULL THEN concat('{', ${list}, '}') END`, shared, ...texts);
  });
}
