import type { Command } from 'commander';
import { printableLines } from '../common/printable.js';
import { withConnection, withRequest } from './connect.js';
import { type QueryFlags, withQueryOrJobFlags } from './flags.js';
import { withExamples } from './help.js';

export function addExplain(program: Command): void {
  const command = program
    .command('explain')
    .description("show a query's stages, and each join's strategy and the reason for it");
  withExamples(
    command,
    'explain "SELECT name, sum(total) FROM o JOIN u USING (id) GROUP BY name" --table o=orders/ --table u=users.csv',
  );
  withQueryOrJobFlags(command).action((query: string | undefined, flags: QueryFlags) =>
    withConnection(flags, async (connection) => {
      const { prepareQuery } = await import('../job/prepare.js');
      const { expectedStages, explainStages } = await import('../stages/explain.js');
      await withRequest(query, flags, connection, async (request) => {
        const prepared = await prepareQuery(connection.newStore(), request, new Date());
        const stages = expectedStages(prepared.query, request.settings, request.destination?.format);
        process.stdout.write(printableLines(explainStages(stages, request.settings)));
      });
    }),
  );
}
