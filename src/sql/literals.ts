import { present, unsupported } from '../common/errors.js';
import { quoteName, quoteText } from '../common/quote.js';
import type { TypeAst, ValueAst } from './ast.js';

/** SQL that gives a parsed constant again, with the same type. DuckDB's own printer turns `1e3` into a decimal. */
export function valueSql({ type, is_null, value }: ValueAst): string {
  if (is_null) return 'NULL';
  switch (type.id) {
    case 'VARCHAR':
      return quoteText(String(value));
    case 'BOOLEAN':
      return String(value);
    case 'INTEGER':
    case 'BIGINT':
    case 'HUGEINT':
    case 'UHUGEINT':
      return signed(String(integerOf(value)));
    case 'DECIMAL': {
      const { width = 18, scale = 0 } = type.type_info ?? {};
      const unscaled = integerOf(value);
      const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(width, '0');
      return signed(`${unscaled < 0n ? '-' : ''}${digits.slice(0, width - scale)}.${digits.slice(width - scale)}`);
    }
    // Only the values of a PIVOT arrive with these types.
    case 'DATE':
      return `(DATE '1970-01-01' + ${Number(value)})`;
    case 'TIMESTAMP':
      return `make_timestamp(${integerOf(value)})`;
    default:
      return `CAST(${quoteText(Object.is(value, -0) ? '-0.0' : String(value))} AS ${typeSql(type)})`;
  }
}

const signed = (number: string) => (number.startsWith('-') ? `(${number})` : number);

function integerOf(value: ValueAst['value']): bigint {
  return typeof value === 'object' ? (BigInt(value.upper) << 64n) + BigInt(value.lower) : BigInt(present(value));
}

export function typeSql({ id, type_info: info }: TypeAst): string {
  if (info?.collation)
    throw unsupported('COLLATE in a type', 'write it after the value in a comparison or in ORDER BY');
  if (info?.alias) return quoteName(info.alias);
  const members = (list = info?.child_types ?? []) =>
    list.map(({ first, second }) => `${first && quoteName(first)} ${typeSql(second)}`.trim());
  switch (id) {
    case 'DECIMAL':
      return info ? `DECIMAL(${info.width},${info.scale})` : id;
    case 'LIST':
    case 'ARRAY':
      return `${typeSql(present(info?.child_type))}[${info?.size ?? ''}]`;
    case 'STRUCT':
      return `STRUCT(${members().join(', ')})`;
    case 'UNION':
      // The first member is DuckDB's own tag.
      return `UNION(${members(info?.child_types?.slice(1)).join(', ')})`;
    case 'MAP':
      return `MAP(${present(info?.child_type?.type_info?.child_types)
        .map(({ second }) => typeSql(second))
        .join(', ')})`;
    case 'ENUM':
      return `ENUM(${present(info?.values).map(quoteText).join(', ')})`;
    case 'UNBOUND': {
      const modifiers = info?.user_type_modifiers?.map(valueSql).join(', ');
      const name = present(info?.name);
      return (/^\w+$/.test(name) ? name : quoteName(name)) + (modifiers ? `(${modifiers})` : '');
    }
    case 'NULL':
      return '"NULL"';
    case 'TIMESTAMP_SEC':
      return 'TIMESTAMP_S';
    default:
      return id;
  }
}
