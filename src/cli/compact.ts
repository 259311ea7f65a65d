import fs from 'node:fs';
import type { Command } from 'commander';
import { looksLikeName } from '../catalogs/address.js';
import { InternalError } from '../common/errors.js';
import { KB } from '../common/numbers.js';
import { resolveUri } from '../store/uri.js';
import { withConnection } from './connect.js';
import { type QueryFlags, size, withCatalogFlag, withDetachFlag, withRunFlags } from './flags.js';
import { withExamples } from './help.js';
import { requestOptions } from './request.js';

export function addCompact(program: Command): void {
  const command = program
    .command('compact <table>')
    .description(
      "merge a Delta or Iceberg table's small files, and apply its deletes. It is a location, or a name in the catalog",
    )
    .option(
      '--file-size <size>',
      'the size to aim at; files under half of it are small (default: 128MB)',
      size(KB, '1KB'),
    );
  withExamples(command, 'compact s3://data/orders', 'compact sales.orders --catalog glue --runner lambda');
  withDetachFlag(withRunFlags(withCatalogFlag(command))).action(
    (table: string, flags: QueryFlags & Readonly<{ fileSize?: number }>) =>
      withConnection(flags, async (connection) => {
        connection.warmUp();
        const { checkRunFlags, runRequest } = await import('./finish.js');
        await checkRunFlags(flags, flags.runner);
        const { catalog } = flags;
        const place =
          catalog && looksLikeName(table) && !fs.existsSync(table)
            ? { uri: table, catalog }
            : { uri: resolveUri(table) };
        const changing = {
          statement: { operation: 'OPTIMIZE', target: table },
          target: { ...place, options: {} },
          views: new Map(),
          options: { maxFileSize: flags.fileSize },
        } as const;
        const view = () => Promise.reject(new InternalError('the request was not resolved'));
        await runRequest(
          { ...requestOptions(flags, connection), sql: `compact ${table}`, view, changing },
          connection,
          flags,
        );
      }),
  );
}
