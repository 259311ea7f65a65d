// What synthesis puts beside a job's handler, and in its environment.
import fs from 'node:fs/promises';
import path from 'node:path';
import type { JobBundle } from '../../src/api/user/job-file.js';
import { present } from '../../src/common/errors.js';
import { machine } from '../environment.js';

/** Not `job.json`, which a runtime would load in place of the handler's `job.mjs`. */
export const PACKAGED_JOB = 'packaged.json';

export type PackagedJob = Readonly<{ name: string; bundle: JobBundle }>;

/** `outputs` is a file that describes the deployment, as `cdk deploy --outputs-file` would. */
export type Unpacked = PackagedJob & Readonly<{ outputs: string }>;

export async function unpack(): Promise<Unpacked> {
  const { folder } = machine();
  await fs.rm(folder, { recursive: true, force: true });
  await fs.mkdir(folder, { recursive: true });
  const outputs = path.join(folder, 'outputs.json');
  const Deployment = present(process.env.DOVETAIL_DEPLOYMENT, 'DOVETAIL_DEPLOYMENT');
  await fs.writeFile(outputs, JSON.stringify({ stack: { Deployment } }));
  return { ...JSON.parse(await fs.readFile(new URL(PACKAGED_JOB, import.meta.url), 'utf8')), outputs };
}
