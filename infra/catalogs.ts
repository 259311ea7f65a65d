// Rights to named Glue databases and table buckets.
import { Stack, Token } from 'aws-cdk-lib';
import type * as iam from 'aws-cdk-lib/aws-iam';
import type { Construct } from 'constructs';
import { TABLE_BUCKET } from '../src/catalogs/address.js';
import { allow } from './access.js';

/** As ARNs. `glue` has those of the catalog, the databases and their tables, all of which Glue checks. */
export type Catalogs = Readonly<{ glue: readonly string[]; tableBuckets: readonly string[] }>;

export function catalogsOf(
  scope: Construct,
  databases: readonly string[] = [],
  tableBuckets: readonly string[] = [],
): Catalogs {
  for (const name of databases)
    if (!Token.isUnresolved(name) && !/^[^*?/\s]+$/.test(name))
      throw new RangeError(`the database "${name}" is not a name; list each one, with no wildcard`);
  for (const arn of tableBuckets)
    if (!Token.isUnresolved(arn) && !TABLE_BUCKET.test(arn))
      throw new RangeError(`"${arn}" is not a table bucket; give arn:aws:s3tables:REGION:ACCOUNT:bucket/NAME`);
  const names = databases.map((name) => (Token.isUnresolved(name) ? name : name.toLowerCase()));
  const resources = names.flatMap((name) => ['catalog', `database/${name}`, `table/${name}/*`]);
  return {
    glue: [...new Set(resources)].map((resource) => Stack.of(scope).formatArn({ service: 'glue', resource })),
    tableBuckets,
  };
}

const tablesIn = ({ tableBuckets }: Catalogs) => tableBuckets.map((arn) => `${arn}/table/*`);
const allowAny = (grantee: iam.IGrantable, actions: string[], arns: readonly string[]) =>
  arns.length > 0 ? [allow(grantee, actions, [...arns])] : [];

/** A table bucket's files are not reached through S3's own actions. */
export function grantTableFiles(grantee: iam.IGrantable, catalogs: Catalogs): iam.Grant[] {
  return allowAny(grantee, ['s3tables:GetTableData'], tablesIn(catalogs));
}

export function grantLookUp(grantee: iam.IGrantable, catalogs: Catalogs): iam.Grant[] {
  return [
    ...allowAny(grantee, ['glue:GetTable', 'glue:GetTables', 'glue:GetPartitions'], catalogs.glue),
    ...allowAny(
      grantee,
      ['s3tables:GetTableBucket', 's3tables:ListNamespaces', 's3tables:ListTables'],
      catalogs.tableBuckets,
    ),
    ...allowAny(
      grantee,
      ['s3tables:GetTable', 's3tables:GetTableMetadataLocation', 's3tables:GetTableData'],
      tablesIn(catalogs),
    ),
  ];
}

export function grantWritingFiles(grantee: iam.IGrantable, catalogs: Catalogs): iam.Grant[] {
  return allowAny(grantee, ['s3tables:PutTableData'], tablesIn(catalogs));
}

/** It allows making and changing tables, and not dropping them. */
export function grantCommit(grantee: iam.IGrantable, catalogs: Catalogs): iam.Grant[] {
  const changes = [
    'GetDatabase',
    'CreateTable',
    'UpdateTable',
    'BatchGetPartition',
    'BatchCreatePartition',
    'BatchDeletePartition',
  ];
  return [
    ...grantLookUp(grantee, catalogs),
    ...allowAny(
      grantee,
      changes.map((action) => `glue:${action}`),
      catalogs.glue,
    ),
    ...allowAny(grantee, ['s3tables:CreateTable'], catalogs.tableBuckets),
    ...allowAny(grantee, ['s3tables:UpdateTableMetadataLocation', 's3tables:PutTableData'], tablesIn(catalogs)),
  ];
}
