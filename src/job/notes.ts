// What planning tells the user about how the tables were read.
import { QueryError } from '../common/errors.js';
import { groupBy, uniqueBy } from '../common/lists.js';
import { formatCount, sumOf } from '../common/numbers.js';
import { foldName } from '../common/quote.js';
import type { Piece, Table } from '../formats/table.js';
import type { Column } from '../plan/expr.js';
import { nodesOf, type Query } from '../plan/nodes.js';

/** What one scan reads. */
export type Read = Readonly<{ table: Table; columns: readonly Column[]; pieces?: readonly Piece[] }>;

/** `notes` has a line for each table of which something was guessed or skipped. `warnings` tell of the `badRows`. */
export type Account = Readonly<{ notes: string[]; warnings: string[]; badRows: number }>;

const MAX_REMARKS = 3;

export function accountOf(reads: readonly Read[]): Account {
  const tables = [...groupBy(reads, ({ table }) => table)];
  const skipped = tables.flatMap(([{ name }, own]) => {
    const pieces = own.flatMap((read) => read.pieces?.filter((piece) => piece.skipped) ?? []);
    const files = uniqueBy(pieces, ({ part }) => 'file' in part && part.file.uri).flatMap(
      (piece) => piece.skipped ?? [],
    );
    return files[0] ? [{ name, count: sumOf(files, ({ count }) => count), first: files[0].first }] : [];
  });
  return {
    notes: tables.flatMap(([table, own]) =>
      noteOn(
        table,
        own.flatMap(({ columns }) => columns),
      ),
    ),
    warnings: skipped.map(
      ({ name, count, first }) => `table ${name}: skipped ${formatCount(count, 'bad row')}, such as ${first}`,
    ),
    badRows: sumOf(skipped, ({ count }) => count),
  };
}

function noteOn(table: Table, used: readonly Column[]): string[] {
  const { name, guessed = [], skipped = [] } = table;
  const names = new Set(used.map((column) => foldName(column.name)));
  const phrases = [
    ...(guessed.length > 0 ? [`guessed ${guessed.join(', ')}`] : []),
    ...(skipped.length > 0 ? [`skipped ${skipped.join(', ')}`] : []),
    ...remarksOn(table, (column) => names.has(foldName(column))),
  ];
  return phrases.length > 0 ? [`table ${name}: ${phrases.join('; ')}`] : [];
}

function remarksOn({ fields }: Table, isUsed: (column: string) => boolean): string[] {
  const remarked = fields.filter(({ name, remark }) => remark && isUsed(name));
  return remarked.slice(0, MAX_REMARKS).map(({ name, remark }) => `column "${name}" ${remark}`);
}

/**
 * Adds to a complaint about a type why a column has that type. Of several such columns, those that `text` names are
 * the likely cause.
 */
export function withRemarks(error: unknown, tables: readonly Table[], text = ''): unknown {
  if (!(error instanceof QueryError) || error.code !== 'BAD_QUERY') return error;
  const remarks = (named: (column: string) => boolean) =>
    tables.flatMap((table) => {
      const fields = table.fields.filter(({ type }) => error.message.includes(type));
      return remarksOn({ ...table, fields }, named).map((remark) => `In table ${table.name}, ${remark}`);
    });
  const likely = remarks((column) => foldName(text).includes(foldName(column)));
  const all = likely.length > 0 ? likely : remarks(() => true);
  return all.length > 0 ? new QueryError(error.code, [error.message, ...all].join('\n')) : error;
}

/** For an incremental run that appends. */
export function batchNotes({ plan }: Query): string[] {
  const isAcrossRows = nodesOf(plan).some(({ kind }) => kind === 'aggregate' || kind === 'window' || kind === 'limit');
  return isAcrossRows
    ? [
        'an aggregate, a window or a limit covers only the rows of its own batch; to keep totals, MERGE them into a table',
      ]
    : [];
}
