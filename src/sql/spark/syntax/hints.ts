import { sameName } from '../../../common/quote.js';
import { objectsIn, type TableAst } from '../../ast.js';
import { STRATEGIES } from '../hints.js';

/** Marks the tables that join hints name. No hint changes a row, so as in Spark, one that cannot be followed is passed over. */
export function applyHints(hints: readonly string[], from: TableAst): void {
  for (const [, name = '', list = ''] of hints.join(' ').matchAll(/\b(\w+)\s*\(([^()]*)\)/g)) {
    const strategy = STRATEGIES.get(name.toUpperCase());
    if (!strategy) continue;
    const wanted = list.split(',').map((each) => each.trim().replaceAll('`', '').replace(/.*\./s, ''));
    for (const table of objectsIn(from) as Iterable<TableAst>) {
      if (!('sample' in table)) continue;
      const label = table.alias || (table.type === 'BASE_TABLE' ? table.table_name : '');
      if (label && wanted.some((each) => sameName(each, label))) table.hint ??= strategy;
    }
  }
}
