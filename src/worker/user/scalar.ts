import type * as DuckDB from '@duckdb/node-api';
import { messageOf, packError } from '../../common/errors.js';
import { indexes } from '../../common/numbers.js';
import { type Database, duckdb, translate } from '../../duckdb/database.js';
import { native } from '../../duckdb/vectors.js';
import type { Callable, Signature } from './definition.js';
import { ignoreRejections } from './failure.js';
import { readVector } from './read.js';
import { writeVector } from './write.js';

export type Scalar = Signature & Readonly<{ id: string; code: Callable; explain: (error: unknown) => Error }>;

export async function typesOf(database: Database, types: readonly string[]): Promise<DuckDB.DuckDBType[]> {
  const columns = [...types, 'INTEGER'].map((type) => `CAST(NULL AS ${type})`);
  const statement = await translate(database.connection.prepare(`SELECT ${columns.join(', ')}`));
  const found = types.map((_, i) => statement.columnType(i));
  statement.destroySync();
  return found;
}

export function registerScalar(database: Database, { code, nulls, ...scalar }: Scalar): Promise<void> {
  const callEach = compileLoop(scalar.id, scalar.parameters.length);
  return registerOverChunks(database, {
    ...scalar,
    fill: (results, columns) => callEach(code, results, !nulls && columns.some(Array.isArray), ...columns),
  });
}

/** `fill` gives a result for each row of a chunk. The columns are valid only until it returns. */
export type OverChunks = Omit<Scalar, 'code' | 'nulls'> &
  Readonly<{ fill(results: unknown[], columns: readonly ArrayLike<unknown>[]): void }>;

/** Only the text of an error gets back through DuckDB. */
export async function registerOverChunks(
  database: Database,
  { id, fill, explain, ...signature }: OverChunks,
): Promise<void> {
  const api = native();
  const [returns = duckdb().SQLNULL, ...parameters] = await typesOf(database, [
    signature.returns,
    ...signature.parameters,
  ]);
  const scalar = new (duckdb().DuckDBScalarFunction)();
  scalar.setName(id);
  for (const type of parameters) scalar.addParameter(type);
  scalar.setReturnType(returns);
  scalar.setSpecialHandling();
  // Otherwise DuckDB may call it on values that a filter has ruled out.
  scalar.setVolatile();
  api.scalar_function_set_function(scalar.scalar_function, (info, input, output) => {
    const size = api.data_chunk_get_size(input);
    const results = new Array<unknown>(size);
    try {
      fill(
        results,
        parameters.map((type, i) => readVector(api.data_chunk_get_vector(input, i), type, size)),
      );
      writeVector(output, returns, results);
    } catch (error) {
      ignoreRejections(results);
      api.scalar_function_set_error(info, messageOf(packError(explain(error))));
    }
  });
  database.hasUserFunctions = true;
  database.connection.registerScalarFunction(scalar);
}

type Loop = (code: Callable, results: unknown[], skipsNulls: boolean, ...columns: ArrayLike<unknown>[]) => void;

/** Each function gets a loop of its own, which V8 can then inline it into. */
function compileLoop(id: string, arity: number): Loop {
  const columns = indexes(arity).map((i) => `column${i}`);
  const args = columns.map((column) => `${column}[row]`);
  const hasNull = args.map((arg) => `${arg} === null`).join(' || ') || 'false';
  const body = `${JSON.stringify(id)};
    for (let row = 0; row < results.length; row++)
      results[row] = skipsNulls && (${hasNull}) ? null : code(${args.join(', ')});`;
  return new Function('code', 'results', 'skipsNulls', ...columns, body) as Loop;
}
