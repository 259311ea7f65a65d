// Turns user functions into a shipment. Values are copied, with two exceptions: a job file's workers can borrow a
// top-level value from its bundle (borrow.ts), and a test lends one to the tasks in its own process.
import { QueryError } from '../../common/errors.js';
import { type Packed, SHIPMENT_FORMAT } from '../../formats/shipment.js';
import type { Definition } from '../../worker/user/definition.js';
import { titleOf } from '../../worker/user/failure.js';
import { captureAmbient } from './ambient.js';
import { Authors } from './authors.js';
import { Borrowing, isOfApi } from './borrow.js';
import { Capture, kindName, type Policy } from './capture.js';
import { Inspector } from './inspector.js';
import { JobFile } from './job-file.js';
import type { Path } from './path.js';

/** Keeps a value for tasks in this process, and returns its id. */
export type Lend = (value: unknown) => number;

/** The functions, with the present values of all that they can reach. */
export async function pack(definitions: readonly Definition[], lend?: Lend): Promise<Packed> {
  const jobFile = lend ? undefined : JobFile.current;
  const inspector = new Inspector();
  const authors = new Authors(inspector, jobFile);
  const start = (policy: Policy) => {
    const capture = new Capture(inspector, authors, policy);
    return { capture, functions: definitions.map((each) => capture.add(each, { owner: titleOf(each), label: '' })) };
  };
  const finish = ({ capture, functions }: ReturnType<typeof start>, more: object): Packed => ({
    shipment: { format: SHIPMENT_FORMAT, functions, ...capture.finish(), ...more },
    broadcasts: capture.broadcasts,
  });
  const fromBundle = async (file: JobFile, borrowsPackages: boolean) => {
    const borrowing = new Borrowing(file, inspector, authors, (value, path) => unsendable(value, path, true));
    for (;;) {
      const started = start(borrowing.policy(borrowsPackages));
      const ambient = captureAmbient(started.capture, borrowing.survey, true);
      if (borrowing.surveyAnew()) continue;
      const packed = finish(started, { ambient, bundle: borrowing.survey && file.text });
      await borrowing.check(started.capture);
      return packed;
    }
  };
  try {
    if (jobFile) {
      // A package that the job has changed cannot be made afresh, but it may be possible to copy it.
      return await fromBundle(jobFile, true).catch((error: unknown) =>
        error instanceof QueryError
          ? fromBundle(jobFile, false).catch(() => Promise.reject(error))
          : Promise.reject(error),
      );
    }
    let lendsOwn = false;
    const started = start({
      isTopLevel: (_, depth) => lend !== undefined && depth === 0,
      borrowsPackages: true,
      otherwise(value, path) {
        if (!lend || path.code === undefined) throw unsendable(value, path, lend !== undefined);
        lendsOwn ||= authors.of(typeof value === 'function' ? value : Object(value).constructor) === 'user';
        return { kind: 'lent', id: lend(value) };
      },
    });
    // The user's own code must not be part lent and part copied, or its classes and variables would exist twice.
    if (lend && lendsOwn) return lentWhole(definitions, lend);
    return finish(started, { ambient: lend ? undefined : captureAmbient(started.capture, undefined, false) });
  } finally {
    inspector.close();
  }
}

function lentWhole(definitions: readonly Definition[], lend: Lend): Packed {
  const nodes = definitions.map((each) => ({ kind: 'lent', id: lend(each) }) as const);
  const functions = nodes.map((_, id) => [id] as const);
  return { shipment: { format: SHIPMENT_FORMAT, functions, nodes, scopes: [] }, broadcasts: new Map() };
}

function unsendable(value: unknown, { owner, label, isInside, isExplicit }: Path, isJob: boolean): QueryError {
  if (isOfApi(value))
    return new QueryError(
      'USER_CODE',
      `${owner} uses "${label.replace(/^\$/, '')}", and a worker cannot make or run queries; collect the rows first and use those, or join`,
    );
  if (/^\.code(\.\w+)?$/.test(label) && !isInside)
    return new QueryError(
      'USER_CODE',
      `${owner} cannot be sent to the workers, as it is ${kindName(value)}; put what it needs in variables, or wrap it as in (x) => f(x)`,
    );
  const wayOut = isExplicit
    ? 'hand it plain data, and make the value from that inside withValues'
    : isJob
      ? 'make it inside the function, or in a top-level variable of the job file'
      : 'make it inside the function or with withValues, or move the program into a job file for "dovetail run"';
  const what = `it ${isInside ? 'holds' : 'is'} ${kindName(value)}`;
  return new QueryError(
    'USER_CODE',
    `${owner} uses "${label}", which cannot be sent to the workers (${what}); ${wayOut}`,
  );
}
