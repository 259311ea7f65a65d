import { QueryError, suggest } from '../common/errors.js';
import { sameName } from '../common/quote.js';

/** The column of a result that an option names. `action` is what the option asks for, such as "partition by". */
export function resultColumn<T extends Readonly<{ name: string }>>(
  columns: readonly T[],
  name: string,
  action: string,
): T {
  const column = columns.find((each) => sameName(each.name, name));
  if (column) return column;
  const known = columns.map((each) => each.name);
  throw new QueryError('UNKNOWN_COLUMN', `cannot ${action} "${name}": it is not in the result${suggest(name, known)}`);
}
