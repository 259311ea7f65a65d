import { present, QueryError } from '../../common/errors.js';
import type { Database } from '../../duckdb/database.js';
import type { Packed } from '../../formats/shipment.js';
import type { Job } from '../../job/job.js';
import { fetchCode } from '../../job/user-code.js';
import { scalarsOf } from './aggregate.js';
import { registerAsyncScalar } from './async-scalar.js';
import { openBundle } from './bundle.js';
import type { Definition, RowsDefinition } from './definition.js';
import { describeThrown, type Locate, userFailure } from './failure.js';
import { resetProcess, setEnv } from './process-state.js';
import { Restorer } from './restore.js';
import { RunningStates } from './running-states.js';
import { registerScalar } from './scalar.js';

/** The broadcast values of the last job that had any. They are kept as bytes, so what a job does to one ends with it. */
let held: Packed['broadcasts'] | undefined;

/** A job's user functions, ready to call. */
export class UserFunctions {
  readonly states: RunningStates;

  constructor(
    private readonly definitions: readonly Definition[],
    private readonly locate: Locate = () => undefined,
  ) {
    this.states = new RunningStates(definitions.filter((each) => each.kind === 'aggregate'));
  }

  /** The code's hash is taken from the job's record, which no worker can write. */
  static async load(job: Job): Promise<UserFunctions> {
    const packed = await fetchCode(job, present(job.record.code), held);
    const { shipment, broadcasts } = packed;
    if (broadcasts.size > 0) held = broadcasts;
    try {
      resetProcess();
      setEnv(shipment.ambient?.env);
      const restorer = new Restorer(packed, shipment.bundle ? await openBundle(shipment.bundle) : undefined);
      // The bundle's top level may have set the same variables, which the job changed later.
      setEnv(shipment.ambient?.env);
      return new UserFunctions(restorer.restore() as Definition[], (error, code) => restorer.locate(error, code));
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
      if (definition.kind === 'aggregate') {
        for (const scalar of [...scalarsOf(definition), ...this.states.scalarsOf(definition)])
          await registerScalar(database, { ...scalar, explain });
      } else if (definition.kind === 'scalar') {
        if (definition.concurrency) await registerAsyncScalar(database, definition, explain);
        else await registerScalar(database, { ...definition, explain });
      }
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
