// `npm run minio`: a MinIO on loopback that holds the sample data, until Ctrl-C.
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { Client } from 'minio';
import { messageOf, QueryError } from '../src/common/errors.js';
import {
  binaryLaunch,
  CREDENTIALS,
  canRun,
  checkPortIsFree,
  composeLaunch,
  HOST,
  type Launch,
  MinioServer,
} from './minio-server.js';

const say = (text: string) => console.error(text);
const inCheckout = (name: string) => fileURLToPath(new URL(`../../${name}`, import.meta.url));

const SAMPLES = { 'flights.parquet': 'flights-3m.parquet', 'airports.csv': 'airports.csv' };

function chooseLaunch(port: number, folder: string): Launch {
  if (canRun('minio', '--version')) {
    say(`Starting minio, with its data in ${folder}`);
    return binaryLaunch('minio', port, folder);
  }
  if (canRun('docker', 'compose', 'version')) {
    say('There is no minio on PATH, so starting it with docker compose. The first run pulls the image.');
    return composeLaunch(inCheckout('local/compose.yaml'));
  }
  throw new QueryError(
    'BAD_OPTION',
    'neither minio nor docker compose is on PATH; install Docker with its Compose plugin, or run "go install github.com/minio/minio@latest" and add Go\'s bin folder to PATH',
  );
}

async function loadSamples(port: number): Promise<void> {
  const client = new Client({ endPoint: HOST, port, useSSL: false, ...CREDENTIALS });
  for (const bucket of ['data', 'work']) {
    if (!(await client.bucketExists(bucket))) await client.makeBucket(bucket);
  }
  for (const [key, file] of Object.entries(SAMPLES)) {
    await client.fPutObject('data', key, inCheckout(`node_modules/vega-datasets/data/${file}`));
  }
}

/** A profile would win over the keys, and MinIO would refuse an AWS session token, so the command blanks both. */
function commandToTry(endpoint: string): string {
  return [
    `AWS_ACCESS_KEY_ID=${CREDENTIALS.accessKey} AWS_SECRET_ACCESS_KEY=${CREDENTIALS.secretKey} AWS_PROFILE= AWS_SESSION_TOKEN=`,
    'npx --no dovetail sql "SELECT state, count(*) AS flights FROM f JOIN a ON f.origin = a.iata GROUP BY state ORDER BY flights DESC LIMIT 5"',
    '--table f=s3://data/flights.parquet --table a=s3://data/airports.csv',
    `--store s3://work --endpoint ${endpoint} --join hash --partitions 4`,
  ].join(' \\\n  ');
}

async function serve(server: MinioServer, port: number): Promise<never> {
  await server.ready();
  await loadSamples(port);
  say(`MinIO is at ${server.endpoint}, with the buckets "data" and "work". Ctrl-C stops it.`);
  say('In another terminal, in this folder, try:\n');
  console.log(commandToTry(server.endpoint));
  throw new Error(`MinIO has stopped:\n${await server.ended}`);
}

async function main(flags: Readonly<{ port: string; folder: string }>): Promise<void> {
  const port = Number(flags.port);
  if (!Number.isInteger(port) || port < 1 || port > 65_535) {
    throw new QueryError('BAD_OPTION', `"${flags.port}" is not a port; give a number from 1 to 65535`);
  }
  await checkPortIsFree(port);
  // The listeners stay, because npm passes on a Ctrl-C that has already come from the terminal.
  const interrupted = new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, resolve);
  });
  const server = new MinioServer(chooseLaunch(port, path.resolve(flags.folder)), port);
  try {
    await Promise.race([interrupted, serve(server, port)]);
  } finally {
    await server.stop();
  }
  say('\nMinIO has stopped. Its data is kept for the next run.');
}

await new Command('npm run minio --')
  .description('Starts MinIO on loopback, with sample data.')
  .option('--port <n>', 'port to listen on', '9000')
  .option('--folder <path>', 'where a minio binary keeps its data', inCheckout('.cache/minio'))
  .action(main)
  .parseAsync()
  .catch((error: unknown) => {
    say(`error: ${messageOf(error)}`);
    process.exitCode = error instanceof QueryError ? 2 : 1;
  });
