import { QueryError } from '../common/errors.js';
import { isPlainObject } from '../common/value.js';
import type { ExprAst } from '../sql/ast.js';
import { bindSelectOver } from '../sql/bind-select.js';
import { selectOf } from '../sql/build.js';
import { pivotFrame } from '../sql/pivot.js';
import { visibleFields } from '../sql/scope.js';
import { atLeastOne, badOption, checkMethods } from './checks.js';
import { Column, type ColumnOver, lit, toColumn } from './column.js';
import type { DataFrame } from './data-frame.js';
import type { ColumnIn, Computed, Selected } from './frame-types.js';
import { count } from './functions/aggregates.js';
import { nameSql } from './literal.js';
import { sql } from './sql.js';
import { itemSql } from './steps.js';
import type { Flat, Row } from './types.js';

type Grouping = Readonly<{ frame: DataFrame<unknown>; keys: readonly Column[]; sets?: 'ROLLUP' | 'CUBE' }>;

/** A key that repeats rows, as a sliding window does, is made a column before the rows are grouped. */
function withKeys({ frame, keys, sets }: Grouping): Grouping {
  const index = keys.findIndex(({ parts }) => parts.makesRows);
  const key = keys[index];
  if (!key) return { frame, keys, sets };
  const name = `$key ${index}`;
  const made = new Column({ sql: nameSql(name), alias: key.parts.alias ?? 'col' });
  return withKeys({
    frame: frame.step(() => sql`SELECT *, ${itemSql(key.as(name))}`, [key]),
    keys: keys.with(index, made),
    sets,
  });
}

function aggregatesOf(given: readonly unknown[]): readonly Column[] {
  const aggregates = given.flatMap((each) =>
    isPlainObject(each) ? Object.entries(each).map(([name, column]) => toColumn(column).as(name)) : toColumn(each),
  );
  return atLeastOne('agg', aggregates);
}

/** Rows of type `R` in groups, whose keys are of type `Keys`. */
export class GroupedFrame<R, Keys> {
  readonly #grouping: Grouping;

  /** @internal */
  constructor(grouping: Grouping) {
    this.#grouping = withKeys(grouping);
  }

  /**
   * A row for each group: its keys, then the aggregates under these names.
   * @example orders.groupBy('user').agg({ orders: count(), spent: sum('total') })
   */
  agg<A extends Readonly<Record<string, ColumnOver<R>>>>(aggregates: A): DataFrame<Flat<Keys & Computed<R, A>>>;
  /**
   * A row for each group: its keys, then the aggregates.
   * @example orders.groupBy('user').agg(count().as('orders'), sum('total'))
   */
  agg<C extends ColumnOver<R>[]>(...aggregates: C): DataFrame<Flat<Keys & Selected<R, C[number]>>>;
  agg(...given: unknown[]): DataFrame<unknown> {
    const { frame, keys, sets } = this.#grouping;
    const columns = [...keys, ...aggregatesOf(given)];
    const places = keys.map((_, i) => i + 1).join(', ');
    const groups = keys.length > 0 ? ` GROUP BY ${sets ? `${sets} (${places})` : places}` : '';
    return frame.step(() => sql`SELECT ${columns.map(itemSql)}${groups}`, columns);
  }

  /**
   * A row for each group: its keys, and its number of rows as `count`.
   * @example orders.groupBy('status').count()
   */
  count(): DataFrame<Flat<Keys & { count: bigint }>> {
    return this.agg({ count: count() }) as DataFrame<never>;
  }

  /**
   * Gives each value of a column a column of its own. Without `values`, a small job finds them before each action.
   * @example orders.groupBy('user').pivot('status', ['paid', 'sent']).agg(sum('total'))
   */
  pivot(column: ColumnIn<R>, values?: readonly PivotValue[]): PivotedFrame<R, Keys> {
    if (this.#grouping.sets) throw new QueryError('BAD_QUERY', 'pivot cannot follow rollup or cube; use groupBy');
    if (values !== undefined && !(Array.isArray(values) && values.every((value) => Object(value) !== value)))
      throw badOption('the values of a pivot', values, 'an array of text, numbers, booleans or nulls');
    return new PivotedFrame(this.#grouping, toColumn(column), values && [...values]);
  }
}

type PivotValue = string | number | bigint | boolean | null;

/** Groups whose aggregates will be spread over a column for each value of a key. */
export class PivotedFrame<R, Keys> {
  readonly #pivot: Grouping & Readonly<{ key: Column; values?: readonly PivotValue[] }>;

  /** @internal */
  constructor(grouping: Grouping, key: Column, values: readonly PivotValue[] | undefined) {
    this.#pivot = { ...grouping, key, values };
  }

  /**
   * A row for each group. One aggregate gives columns named after the values, and several give `value_name`. A cell
   * that has no rows is null.
   * @example orders.groupBy('user').pivot('status').agg({ orders: count(), spent: sum('total') })
   */
  agg(...given: (ColumnOver<R> | Readonly<Record<string, ColumnOver<R>>>)[]): DataFrame<Flat<Keys & Row>> {
    const { frame, keys, key, values } = this.#pivot;
    const aggregates = aggregatesOf(given);
    const columns = [...keys, key, ...aggregates, ...(values ?? []).map((value) => lit(value))];
    return frame.derive(
      (binder, input) =>
        binder.overText(sql`SELECT ${columns.map(itemSql)}`[binder.dialect.name], [input], async (ast, context) => {
          const items = [...ast.select_list];
          const [groups, [turned], calls] = [keys.length, 1, aggregates.length].map((size) =>
            items.splice(0, size),
          ) as [ExprAst[], [ExprAst], ExprAst[]];
          const names = visibleFields((await bindSelectOver(input, selectOf({ select_list: calls }), context)).fields);
          const named = calls.map((call, i) => ({ ...call, alias: names[i]?.name ?? '' }));
          const listed = values && items.map((item, i) => ({ name: String(values[i]), ast: item }));
          return pivotFrame(input, { groups, key: turned, values: listed, aggregates: named }, context);
        }),
      columns,
    );
  }

  /**
   * A row for each group, with its number of rows for each value.
   * @example orders.groupBy('user').pivot('status').count()
   */
  count(): DataFrame<Flat<Keys & Row>> {
    return this.agg(count() as ColumnOver<R>);
  }
}

checkMethods(GroupedFrame.prototype, { 0: 'count', 2: 'pivot' });
