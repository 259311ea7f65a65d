import { digest } from '../common/digest.js';
import type { Column } from './expr.js';
import type { Plan } from './nodes.js';

/** Equal for parts of a plan that differ only in the ids and names of their columns. `ids` are in matching order. */
export type Signature = Readonly<{ hash: string; ids: readonly number[] }>;

/** `value` is any JSON made of plan nodes and expressions. */
export function signatureOf(value: unknown): Signature {
  const places = new Map<number, number>();
  const text = JSON.stringify(value, (_, inner: Plan | Column | undefined) => {
    switch (inner?.kind) {
      case 'column':
        if (!places.has(inner.id)) places.set(inner.id, places.size);
        return [places.get(inner.id), inner.type];
      // Stored rows are known by what their columns are called where they are stored.
      case 'scan':
        return { ...inner, id: inner.tableId === undefined && inner.id, stored: inner.columns.map(({ name }) => name) };
      case 'exchange':
        return { ...inner, storedAs: undefined, stored: inner.columns.map(({ id }) => inner.storedAs?.[id] ?? id) };
      case 'ref':
        return { ...inner, outputs: inner.outputs.map(({ column, from }) => [column, from.id]) };
      default:
        return inner;
    }
  });
  return { hash: digest(text), ids: [...places.keys()] };
}
