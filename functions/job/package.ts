// Run at synthesis, as `node package.js ENTRY FOLDER`. A construct cannot wait, and esbuild's plugins need it to.
import fs from 'node:fs/promises';
import path from 'node:path';
import { bundleJob } from '../../src/api/user/job-file.js';
import { messageOf } from '../../src/common/errors.js';
import * as api from '../../src/index.js';
import { PACKAGED_JOB, type PackagedJob } from './packaged.js';

const [entry = '', folder = ''] = process.argv.slice(2);
try {
  const job: PackagedJob = { name: path.basename(entry), bundle: await bundleJob(entry, api) };
  await fs.writeFile(path.join(folder, PACKAGED_JOB), JSON.stringify(job));
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 2;
}
