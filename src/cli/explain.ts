import type { Command } from 'commander';
import { printableLines } from '../common/printable.js';
import { withConnection, withRequest } from './connect.js';
import { type QueryFlags, withQueryOrJobFlags } from './flags.js';
import { withExamples } from './help.js';
import { inform, print, warn } from './terminal.js';

export function addExplain(program: Command): void {
  const command = program
    .command('explain')
    .description("show a query's stages and the reasons for them, with estimated tasks, bytes and cost");
  withExamples(
    command,
    'explain "SELECT name, sum(total) FROM o JOIN u USING (id) GROUP BY name" --table o=orders/ --table u=users.csv',
  );
  withQueryOrJobFlags(command).action((query: string | undefined, flags: QueryFlags) =>
    withConnection(flags, async (connection) => {
      const { prepareQuery } = await import('../job/prepare.js');
      const { expectedRounds, explainRounds } = await import('../stages/explain.js');
      if ((flags.stats ?? flags.report) !== undefined)
        inform(flags, 'explain runs no job, so it writes no --stats or --report');
      await withRequest(query, flags, connection, async (asked) => {
        const store = connection.newStore();
        const { request } = await (await import('../job/resolve.js')).resolveRequest(store, asked);
        const prepared = await prepareQuery(store, request, new Date());
        const rounds = expectedRounds(prepared.query, request.settings, request.destination);
        for (const warning of prepared.warnings) warn(warning);
        await print(printableLines(explainRounds(rounds, request.settings, prepared.notes)));
      });
    }),
  );
}
