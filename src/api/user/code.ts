import { QueryError } from '../../common/errors.js';
import { foldName, quoteList } from '../../common/quote.js';
import { type Database, DuckError } from '../../duckdb/database.js';
import type { UserCode } from '../../job/user-code.js';
import { foldOf } from '../../worker/user/aggregate.js';
import { titleOf } from '../../worker/user/failure.js';
import { UserFunctions } from '../../worker/user/functions.js';
import type { UserFunction } from './function.js';
import { type Lend, pack } from './pack.js';

/** With `lend`, the tasks run in this process. */
export function userCode(functions: readonly UserFunction[], lend?: Lend): UserCode {
  return {
    names: functions.map(({ id }) => id),
    async declare(database) {
      await refuseTakenNames(database, functions);
      for (const each of functions) {
        // Planning needs only a function's types, which do not depend on whether it is async.
        await new UserFunctions([each.kind === 'scalar' ? { ...each, concurrency: undefined } : each])
          .register(database)
          .catch((error: unknown) => {
            throw error instanceof DuckError
              ? new QueryError('BAD_QUERY', `${titleOf(each)}: ${error.message}`)
              : error;
          });
      }
      return new Map(functions.flatMap((each) => (each.kind === 'aggregate' ? [[each.id, foldOf(each)]] : [])));
    },
    async pack(plan) {
      const words = new Set(plan.match(/\w+/g)?.map(foldName));
      const used = functions.filter(({ id }) => words.has(id));
      return used.length > 0 ? pack(used, lend) : undefined;
    },
  };
}

/** A registered function goes by its own name, and the engine's SQL relies on what DuckDB's names mean. */
async function refuseTakenNames(database: Database, functions: readonly UserFunction[]): Promise<void> {
  const names = functions.filter(({ id, name }) => id === foldName(name)).map(({ id }) => id);
  if (names.length === 0) return;
  const [taken] = await database.rows<{ name: string }>(
    `SELECT name FROM (SELECT function_name AS name FROM duckdb_functions()
      UNION ALL SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category IN ('reserved', 'column_name'))
    WHERE name IN ${quoteList(names)}`,
  );
  if (taken)
    throw new QueryError('BAD_QUERY', `"${taken.name}" already means something in SQL; register it under another name`);
}
