// The steps by which `dovetail doctor` tries the rights of a function's role, or its own.
import { GLUE } from '../catalogs/address.js';
import { parseTableName } from '../catalogs/catalog.js';
import { QueryError } from '../common/errors.js';
import { destinationAt } from '../formats/destination.js';
import { isHidden } from '../formats/folder/names.js';
import type { ObjectInfo, ObjectStore } from '../store/object-store.js';
import { withPatience } from '../store/patience.js';
import { joinUri, relativeUri } from '../store/uri.js';

export type Probe = Readonly<
  | { step: 'answer' }
  /** Each reads one byte: `read` of the object named, and `sample` of a file that it finds in a table. */
  | { step: 'read' | 'sample'; uri: string }
  /** `write` stores a small object in a folder and deletes it. A worker may not delete, so it does `put`, and the coordinator `delete`. */
  | { step: 'write' | 'put' | 'delete'; uri: string; id: string }
  | { step: 'findTable' | 'mayCommit'; catalog: string; name: string }
  /** `uri` is the folder that the user chose for a new table. */
  | { step: 'findOutput'; catalog: string; name: string; uri?: string }
>;

/** The file that was read, or where a table lies. Nothing of an object's contents is ever in it. */
export type Probed = Readonly<{ location?: string }>;

const LISTING = { limit: 1000 };
const FIRST_BYTE = { range: { offset: 0, length: 1 } };
const BODY = Buffer.from('Written by "dovetail doctor". It can be deleted.\n');

/** Readers skip a name that starts with `_`, and the rest is the pattern that workers may write. */
export const probeObject = (folder: string, id: string) => joinUri(folder, `_dovetail-probe-${id}.parquet`);

/** Someone is waiting to hear that S3 is out of reach, which a job would take for an outage and wait out. */
const PATIENCE_MS = 3000;

export function runProbe(store: ObjectStore, probe: Probe): Promise<Probed> {
  return withPatience(PATIENCE_MS, () => takeStep(store, probe));
}

async function takeStep(store: ObjectStore, probe: Probe): Promise<Probed> {
  switch (probe.step) {
    case 'answer':
      return {};
    case 'read':
      await store.read(probe.uri, FIRST_BYTE);
      return {};
    case 'sample': {
      const { uri } = await fileAt(store, probe.uri);
      await store.read(uri, FIRST_BYTE);
      return { location: uri };
    }
    case 'write':
      await writeAndDelete(store, probeObject(probe.uri, probe.id));
      return {};
    case 'put':
      await store.write(probeObject(probe.uri, probe.id), BODY);
      return {};
    case 'delete':
      await store.delete([probeObject(probe.uri, probe.id)]);
      return {};
    case 'findTable':
      return { location: await findTable(store, probe.catalog, probe.name) };
    case 'mayCommit':
      await checkGlueGrant(store, probe.catalog, probe.name);
      return {};
    case 'findOutput':
      return { location: await findOutput(store, probe.catalog, probe.name, probe.uri) };
  }
}

async function fileAt(store: ObjectStore, uri: string): Promise<ObjectInfo> {
  const file = await store.head(uri);
  const found = file?.size ? file : ((await fileIn(store, uri)) ?? (await fileBeforeWildcard(store, uri)));
  if (found) return found;
  throw new QueryError('MISSING_INPUT', `there is no file with anything in it at ${uri}; check the location`);
}

/** A data file if there is one among the first, since a table's markers may have other rights or another key. */
async function fileIn(store: ObjectStore, folder: string): Promise<ObjectInfo | undefined> {
  const files = (await store.list(folder, LISTING)).filter(({ size }) => size > 0);
  return files.find(({ uri }) => !isHidden(relativeUri(folder, uri) ?? '')) ?? files[0];
}

/** A file whose name starts as a glob does. */
async function fileBeforeWildcard(store: ObjectStore, glob: string): Promise<ObjectInfo | undefined> {
  const [, folder, prefix] = /^([^*?[{]+)\/([^/*?[{]*)[*?[{]/.exec(glob) ?? [];
  if (folder === undefined) return undefined;
  if (!prefix) return fileIn(store, folder);
  const { files, folders } = await store.listLevel(folder, { ...LISTING, prefix });
  return files.find(({ size }) => size > 0) ?? (folders[0] === undefined ? undefined : fileIn(store, folders[0]));
}

async function writeAndDelete(store: ObjectStore, uri: string): Promise<void> {
  // A role that may write but not delete is found out before it has left anything.
  await store.delete([uri]);
  try {
    await store.write(uri, BODY);
    await store.read(uri);
  } finally {
    await store.delete([uri]);
  }
}

async function findTable(store: ObjectStore, address: string, text: string): Promise<string> {
  const { openCatalog, unknownTable } = await import('../catalogs/open.js');
  const [catalog, name] = [await openCatalog(address, store.endpoint), parseTableName(text)];
  const entry = await catalog.load(name);
  if (!entry) throw await unknownTable(catalog, name);
  return entry.uri;
}

/** Undefined for a new table whose catalog chooses its place when it is made. */
async function findOutput(
  store: ObjectStore,
  catalog: string,
  name: string,
  uri?: string,
): Promise<string | undefined> {
  const { locateInCatalog } = await import('../catalogs/destination.js');
  const found = await locateInCatalog(store, destinationAt(uri, { inCatalog: { catalog, name }, mode: 'append' }));
  return found.uri || undefined;
}

/** A commit cannot be tried without making one. The construct grants this read only along with the rights to commit. */
async function checkGlueGrant(store: ObjectStore, address: string, text: string): Promise<void> {
  if (!GLUE.test(address)) return;
  const [{ BatchGetPartitionCommand }, { Glue }, { databaseOf }] = await Promise.all([
    import('@aws-sdk/client-glue'),
    import('../catalogs/glue/client.js'),
    import('../catalogs/glue/tables.js'),
  ]);
  const [glue, { namespace, name }] = [new Glue(GLUE.exec(address)?.[1], store.endpoint), parseTableName(text)];
  const command = new BatchGetPartitionCommand({
    CatalogId: glue.CatalogId,
    DatabaseName: databaseOf(namespace),
    TableName: name.toLowerCase(),
    PartitionsToGet: [{ Values: ['dovetail-probe'] }],
  });
  await glue
    .call(`reading a partition of ${text}`, (client) => client.send(command))
    .catch((error: unknown) => {
      // Glue looks at the rights first, so a complaint about the made-up partition means that they are there.
      if (error instanceof QueryError) throw error;
    });
}
