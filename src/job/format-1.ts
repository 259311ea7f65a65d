// What is needed to go on with a job that an earlier release stored.
import type { Destination } from '../formats/destination.js';
import { MANIFEST_FILE, parseManifest } from '../formats/folder/manifest.js';
import type { Snapshot } from '../formats/folder/snapshot.js';
import { ObjectMissingError } from '../store/object-store.js';
import { joinUri } from '../store/uri.js';
import type { Job } from './job.js';

/** A commit that kept no log put the old `_SUCCESS` aside in its scratch folder. An append must go on listing its parts. */
export async function withOldMarker(job: Job, { uri, mode }: Destination, snapshot: Snapshot): Promise<Snapshot> {
  const marker = joinUri(uri, MANIFEST_FILE);
  if (job.record.inputs || mode !== 'append' || snapshot.hasMetadata(marker)) return snapshot;
  const body = await job.store.read(job.paths.scratch('commit', 'old-marker')).catch((error: unknown) => {
    if (!(error instanceof ObjectMissingError)) throw error;
  });
  const manifest = parseManifest(marker, body?.toString());
  return manifest ? { ...snapshot, manifests: new Map([...snapshot.manifests, [uri, manifest]]) } : snapshot;
}
