import { inspect } from 'node:util';
import { messageOf, QueryError } from '../../common/errors.js';
import { SHIPMENT_FORMAT, type Shipment } from '../../formats/shipment.js';
import type { Definition } from '../../worker/user/definition.js';
import { titleOf } from '../../worker/user/failure.js';
import { type Borrowed, Capture } from './capture.js';
import { Inspector } from './inspector.js';
import { JobFile } from './job-file.js';

/** The functions, with the present values of all that they close over. */
export async function pack(definitions: readonly Definition[]): Promise<Shipment> {
  const jobFile = JobFile.current;
  const inspector = new Inspector();
  try {
    const capture = new Capture(inspector, jobFile);
    const functions = definitions.map((definition) => capture.add(titleOf(definition), definition));
    const { nodes, borrowed } = capture;
    const scopes = capture.scopes.map(({ parent, names }) => ({ parent, names: [...names] }));
    if (!jobFile || borrowed.length === 0) return { format: SHIPMENT_FORMAT, functions, nodes, scopes };
    for (const each of borrowed) await checkUnchanged(each, jobFile, inspector);
    return { format: SHIPMENT_FORMAT, functions, nodes, scopes, bundle: jobFile.text };
  } finally {
    inspector.close();
  }
}

/** A worker makes a borrowed value afresh, which would silently lose what the job has done to it since. */
async function checkUnchanged({ owner, label, code, value }: Borrowed, file: JobFile, inspector: Inspector) {
  const describe = (it: unknown) => {
    if (typeof it === 'function') return String(it);
    const hidden = typeof it === 'object' && it !== null ? inspector.privateValues(it) : [];
    return inspect([it, hidden], { depth: 8, maxArrayLength: null, maxStringLength: null, breakLength: Infinity });
  };
  const fresh = await file
    .inWorker()
    .then((evaluate) => describe(evaluate(code)))
    .catch(messageOf);
  if (fresh === describe(value)) return;
  throw new QueryError(
    'USER_CODE',
    `${owner} uses "${label}", which the workers must make afresh, but it is not as loading the job file leaves it; ` +
      'give the function plain data, such as arrays, objects and Maps, or make the value inside it',
  );
}
