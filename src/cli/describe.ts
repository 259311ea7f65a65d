import fs from 'node:fs';
import { type Command, Option } from 'commander';
import { looksLikeName } from '../catalogs/address.js';
import { present, QueryError } from '../common/errors.js';
import { formatBytes, formatCount } from '../common/numbers.js';
import { printable } from '../common/printable.js';
import type { TableSource } from '../formats/read-options.js';
import type { Description, Field } from '../formats/table.js';
import { Stores } from '../store/stores.js';
import { type QueryFlags, withTableFlags } from './flags.js';
import { withExamples } from './help.js';
import { tableSources } from './request.js';
import { print, warn } from './terminal.js';

export function withLookingFlags(command: Command): Command {
  return command
    .addOption(new Option('--format <format>', 'how to print it').choices(['table', 'json']))
    .option('--endpoint <url>', 'address of an S3-compatible server, or of an AWS emulator')
    .option(
      '--config <file>',
      'settings for the flags that are not given, after DOVETAIL_* (default: dovetail.config.json)',
    );
}

type Flags = Pick<QueryFlags, 'table' | 'read' | 'catalog' | 'endpoint'> & Readonly<{ format?: string }>;

export function addDescribe(program: Command): void {
  const command = program
    .command('describe [table]')
    .description(
      "show a table's columns, partitioning, size and versions. It is a location, a name in the catalog, or one of --table",
    );
  withExamples(
    command,
    'describe s3://data/orders',
    'describe sales.orders --catalog glue',
    'describe --table t=orders --read t.version=3',
  );
  withLookingFlags(withTableFlags(command)).action(async (given: string | undefined, flags: Flags) => {
    const [{ withDatabase }, { storedTable }, { openContext }] = await Promise.all([
      import('../duckdb/borrow.js'),
      import('../formats/connectors.js'),
      import('../job/prepare.js'),
    ]);
    const [name, source] = chosenTable(given, flags);
    await withDatabase(async (database) => {
      const table = await storedTable(
        name,
        source,
      )({ ...openContext(new Stores(flags.endpoint), database, {}), depth: 'files' });
      const description = present(await table.describe?.());
      const columns = table.fields.map(({ name: own, type, remark }) => ({ name: own, type, remark }));
      for (const warning of table.warnings ?? []) warn(warning);
      await print(
        flags.format === 'json'
          ? `${JSON.stringify({ ...description, columns }, null, 2)}\n`
          : describeText(description, columns),
      );
    });
  });
}

/** A location is called `t`, for `--read`. */
function chosenTable(given: string | undefined, flags: Flags): readonly [string, TableSource] {
  const { catalog, table = [] } = flags;
  const isNamed = given === undefined || table.some((flag) => flag.startsWith(`${given}=`));
  if (!isNamed && catalog && looksLikeName(given) && !fs.existsSync(given))
    return [given, tableSources(flags).get(given) ?? { uri: given, catalog, options: {} }];
  const sources = [...tableSources(isNamed ? flags : { ...flags, table: [`t=${given}`] })];
  const [found, another] = sources.filter(([name]) => !isNamed || (given ?? name) === name);
  if (!found || another)
    throw new QueryError(
      'BAD_OPTION',
      'give one table to describe: a location, a name in the catalog, or one of --table',
    );
  return found;
}

export function aligned(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map((cell) => printable(cell)));
  const widths = (cells[0] ?? []).map((_, i) =>
    cells.reduce((widest, row) => Math.max(widest, row[i]?.length ?? 0), 0),
  );
  return cells
    .map(
      (row) =>
        `${row
          .map((cell, i) => cell.padEnd(widths[i] ?? 0))
          .join('  ')
          .trimEnd()}\n`,
    )
    .join('');
}

function describeText(
  { format, location, partitioning, files, bytes = 0, rows, version, versions = [] }: Description,
  columns: readonly Field[],
): string {
  const size = [
    ...(rows === undefined ? [] : [formatCount(rows, 'row')]),
    ...(files === undefined ? [] : [formatCount(files, 'file'), formatBytes(bytes)]),
  ];
  const facts = Object.entries({
    format,
    location,
    version,
    partitioning: partitioning.join(', ') || 'none',
    size: size.join(', '),
  });
  return [
    facts.flatMap(([key, value]) => (value ? [[key, value]] : [])),
    [['column', 'type', ''], ...columns.map(({ name, type, remark = '' }) => [name, type, remark])],
    ...(versions.length > 0
      ? [
          [
            ['version', 'committed', 'operation', ''],
            ...versions.map((each) => [
              each.version,
              each.time ?? '',
              each.operation ?? '',
              each.refs?.join(', ') ?? '',
            ]),
          ],
        ]
      : []),
  ]
    .map(aligned)
    .join('\n');
}
