// The actions that write: to a folder, to a table, and into one by a merge.
import { looksLikeName } from '../catalogs/address.js';
import { QueryError } from '../common/errors.js';
import { isPlainObject } from '../common/value.js';
import type { Destination } from '../formats/destination.js';
import { catchUp } from '../incremental/catch-up.js';
import { CHANGE_CHOICES, type Incremental } from '../incremental/options.js';
import type { Changing } from '../job/statement.js';
import type { Clause } from '../sql/statements/parse.js';
import { resolveUri } from '../store/uri.js';
import { atLeastOne, badOption, knownKeys, oneOf, someText, wholeNumber } from './checks.js';
import { Column } from './column.js';
import type { Engine, Frame } from './engine.js';
import { nameSql } from './literal.js';
import type { ActionOptions, IncrementalOptions, MergeOptions, SaveOptions, WriteResult } from './options.js';
import { ACTION_KEYS, destinationOf, size } from './settings.js';
import { type Sql, usesOf } from './sql.js';

type Writing = Readonly<{ destination?: Destination; changing?: Changing }>;

export async function write(
  engine: Engine,
  frame: Frame,
  writing: Writing,
  options: ActionOptions & Readonly<{ incremental?: IncrementalOptions }>,
): Promise<WriteResult> {
  const incremental = options.incremental && (await incrementalOf(options.incremental));
  const run = () => engine.run(frame, options, writing.destination, { changing: writing.changing, incremental });
  const jobs = incremental ? await catchUp(run) : [await run()];
  const { rowsWritten } = await import('./results.js');
  return {
    job: jobs.at(-1)?.id ?? '',
    rows: (await Promise.all(jobs.map(rowsWritten))).reduce((sum, rows) => sum + rows, 0),
  };
}

async function incrementalOf(given: IncrementalOptions): Promise<Incremental> {
  knownKeys('incremental', given, ['source', 'checkpoint', 'maxBatchFiles', 'maxBatchSize', 'onChange']);
  const { source, checkpoint, maxBatchFiles, maxBatchSize, onChange } = given;
  const [only, another] = await Promise.all(
    (source as Partial<Frame> | undefined)?.view?.tables?.().map((make) => make()) ?? [],
  );
  if (!only?.stored || another)
    throw new QueryError(
      'BAD_OPTION',
      "an incremental run's source must be a frame over one table or folder, as session.read and session.table give",
    );
  return {
    table: only.stored.name,
    source: only.stored.source,
    checkpoint: resolveUri(someText('checkpoint', checkpoint)),
    maxBatchFiles: maxBatchFiles === undefined ? undefined : wholeNumber('maxBatchFiles', maxBatchFiles, 1),
    maxBatchSize: maxBatchSize === undefined ? undefined : size(1)('maxBatchSize', maxBatchSize),
    onChange: onChange && oneOf('onChange', onChange, CHANGE_CHOICES),
  };
}

export function tableDestination(
  { settings: { catalog } }: Engine,
  name: string,
  { format, location, ...options }: SaveOptions,
): Destination {
  if (!catalog) throw new QueryError('BAD_OPTION', 'saveAsTable names a table in a catalog; give the session one');
  const chosen = format && oneOf('format', format, ['iceberg', 'delta', 'parquet', 'jsonl'] as const);
  return destinationOf(location, chosen, options, { catalog, name: someText("a table's name", name) });
}

export function merge(engine: Engine, frame: Frame, table: string, options: MergeOptions): Promise<WriteResult> {
  knownKeys('merge', options, [
    'on',
    'whenMatched',
    'whenNotMatched',
    'whenNotMatchedBySource',
    'incremental',
    ...ACTION_KEYS,
  ]);
  const { on, whenMatched = 'update', whenNotMatched = 'insert', whenNotMatchedBySource = 'ignore' } = options;
  const used: Sql[] = [];
  const sqlOf = (what: string, column: unknown) => {
    if (!(column instanceof Column))
      throw badOption(what, column, "a column, such as expr('source.total + target.total')");
    used.push(column.sql);
    return column.sql[engine.dialect];
  };
  const clausesOf = (what: string, when: Clause['when'], given: unknown): Clause[] =>
    [given].flat().map((each): Clause => {
      const {
        action: named,
        set,
        condition,
      } = isPlainObject(each) ? each : { action: each, set: undefined, condition: undefined };
      if (isPlainObject(each)) knownKeys(what, each, ['action', 'set', 'condition']);
      const actions =
        when === 'sourceOnly' ? (['insert', 'ignore'] as const) : (['update', 'delete', 'ignore'] as const);
      const action = oneOf(what, named ?? actions[0], actions);
      if (set !== undefined && action !== 'update' && action !== 'insert')
        throw new QueryError(
          'BAD_OPTION',
          `${what} has a set, which '${action}' has no use for; leave one of them out`,
        );
      const entries = set === undefined ? undefined : atLeastOne(`${what}.set`, Object.entries(Object(set)));
      const values = entries
        ? {
            names: entries.map(([name]) => name),
            sqls: entries.map(([name, value]) => sqlOf(`${what}.set.${name}`, value)),
          }
        : 'byName';
      const test = condition === undefined ? undefined : sqlOf(`${what}.condition`, condition);
      return {
        when,
        condition: test,
        action: action === 'ignore' ? 'nothing' : action,
        values: action === 'update' || action === 'insert' ? values : undefined,
      };
    });
  const clauses = [
    ...clausesOf('whenMatched', 'matched', whenMatched),
    ...clausesOf('whenNotMatched', 'sourceOnly', whenNotMatched),
    ...clausesOf('whenNotMatchedBySource', 'targetOnly', whenNotMatchedBySource),
  ].filter(
    ({ action, condition }, i, all) =>
      action !== 'nothing' || condition !== undefined || all.slice(i + 1).some(({ when }) => when === all[i]?.when),
  );
  atLeastOne('a merge that does something', clauses);
  const keys =
    on instanceof Column
      ? []
      : atLeastOne('on', [on].flat()).map((name) => nameSql(someText('on', name))[engine.dialect]);
  const condition =
    on instanceof Column ? sqlOf('on', on) : keys.map((key) => `source.${key} = target.${key}`).join(' AND ');
  const { catalog } = engine.settings;
  const place =
    catalog && looksLikeName(someText('a table', table))
      ? { uri: table, catalog }
      : { uri: resolveUri(someText('a table', table)) };
  const changing: Changing = {
    statement: {
      operation: 'MERGE',
      target: table,
      alias: 'target',
      source: { sql: 'source', alias: 'source', on: `ON (${condition})` },
      clauses,
    },
    target: { ...place, options: {} },
    views: new Map([['source', frame.view]]),
  };
  return write(
    engine,
    { view: frame.view, uses: usesOf([frame, ...used]), origin: `merge of ${frame.origin} into ${table}` },
    { changing },
    options,
  );
}
