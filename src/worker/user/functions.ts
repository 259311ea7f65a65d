import { present, QueryError } from '../../common/errors.js';
import type { Database } from '../../duckdb/database.js';
import type { Shipment } from '../../formats/shipment.js';
import { scalarsOf } from './aggregate.js';
import { openBundle } from './bundle.js';
import type { Definition, RowsDefinition } from './definition.js';
import { describeThrown, type Locate, userFailure } from './failure.js';
import { Restorer } from './restore.js';
import { registerScalar } from './scalar.js';

/** A job's user functions, ready to call. */
export class UserFunctions {
  constructor(
    private readonly definitions: readonly Definition[],
    private readonly locate: Locate = () => undefined,
  ) {}

  static async restore(shipment: Shipment): Promise<UserFunctions> {
    try {
      const restorer = new Restorer(shipment, shipment.bundle ? await openBundle(shipment.bundle) : undefined);
      const definitions = shipment.functions.map((ref) => restorer.value(ref) as Definition);
      return new UserFunctions(definitions, (error, code) => restorer.locate(error, code));
    } catch (error) {
      throw new QueryError(
        'USER_CODE',
        `the job's code failed as a worker loaded it: ${describeThrown(error)}; move what only the driver should do into defineJob`,
      );
    }
  }

  /** DuckDB cannot drop a function, so a database serves one set of them. */
  async register(database: Database): Promise<void> {
    for (const definition of this.definitions) {
      const explain = (error: unknown) => this.failure(definition, error);
      if (definition.kind === 'scalar') await registerScalar(database, { ...definition, explain });
      if (definition.kind !== 'aggregate') continue;
      for (const scalar of scalarsOf(definition)) await registerScalar(database, { ...scalar, explain });
    }
  }

  overRows(id: string): RowsDefinition {
    return present(
      this.definitions.find((each) => each.id === id),
      `the function ${id}`,
    ) as RowsDefinition;
  }

  failure(definition: Definition, error: unknown): QueryError {
    return userFailure(definition, error, this.locate);
  }
}
