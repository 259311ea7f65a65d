import type { Command } from 'commander';
import { QueryError } from '../common/errors.js';
import { mapParallel } from '../common/parallel.js';
import { aligned, withLookingFlags } from './describe.js';
import { withCatalogFlag } from './flags.js';
import { withExamples } from './help.js';
import { print } from './terminal.js';

type Flags = Readonly<{ catalog?: string; endpoint?: string; format?: string }>;

export function addTables(program: Command): void {
  const command = program.command('tables [database]').description("list a catalog's tables, or those of one database");
  withExamples(command, 'tables --catalog glue', 'tables sales --catalog https://catalog.example.com/api');
  withLookingFlags(withCatalogFlag(command)).action(async (database: string | undefined, flags: Flags) => {
    if (flags.catalog === undefined) throw new QueryError('BAD_OPTION', 'there is no catalog to list; add --catalog');
    const catalog = await (await import('../catalogs/open.js')).openCatalog(flags.catalog, flags.endpoint);
    const each = await mapParallel(
      database === undefined ? await catalog.namespaces() : [database],
      8,
      async (namespace) =>
        (await catalog.tables(namespace.split('.'))).map(({ name, format }) => ({
          name: `${namespace}.${name}`,
          format,
        })),
    );
    const tables = each.flat().sort((a, b) => (a.name < b.name ? -1 : 1));
    await print(
      flags.format === 'json'
        ? `${JSON.stringify(tables, null, 2)}\n`
        : aligned(tables.map(({ name, format = '' }) => [name, format])),
    );
  });
}
