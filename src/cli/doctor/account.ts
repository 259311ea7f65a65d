// The checks of the AWS settings, the deployment and the account.
import { GetAccountSettingsCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { messageOf, QueryError } from '../../common/errors.js';
import { VERSION } from '../../common/version.js';
import { clientConfig, explainAwsError } from '../../runners/aws.js';
import type { Deployment, DeploymentSource } from '../../runners/deployment.js';
import type { Party, Prober } from '../../runners/prober.js';
import { awsIdentity } from '../../store/s3-client.js';
import type { Finding } from './checklist.js';

export const regionOf = (deployment: Deployment) => deployment.mapper.split(':')[3];

/** An outputs file names its own region, so with one the settings need not. */
export async function checkRegion({ stack = '', outputs, endpoint }: DeploymentSource): Promise<Finding> {
  await awsIdentity();
  try {
    return await new LambdaClient(clientConfig(stack, endpoint)).config.region();
  } catch (error) {
    if (outputs !== undefined && messageOf(error) === 'Region is missing') return `that of ${outputs}`;
    throw explainAwsError(error, 'the stack');
  }
}

/** Whether AWS accepts them shows at the first request. */
export async function checkCredentials(): Promise<Finding> {
  const { credentials } = await awsIdentity();
  const { expiration } = await credentials().catch((error: unknown) => {
    throw new QueryError(
      'NO_ACCESS',
      `none were found (${messageOf(error).split('\n')[0]}); set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY`,
    );
  });
  if (!expiration) return 'found';
  if (expiration.getTime() > Date.now()) return `found, valid until ${expiration.toISOString()}`;
  throw new QueryError('NO_ACCESS', `they expired at ${expiration.toISOString()}; renew them`);
}

export async function checkFunction(ask: Prober, name: Party): Promise<Finding> {
  try {
    await ask(name, { step: 'answer' });
    return `answers as Dovetail ${VERSION}`;
  } catch (error) {
    if (messageOf(error).includes('leave out --store'))
      throw new QueryError(
        'BAD_OPTION',
        'it has another work bucket than the outputs say; write the outputs file again',
      );
    if (error instanceof QueryError && !error.message.startsWith('the input is not valid')) throw error;
    throw new Error(`${messageOf(error)}; read the function's log, and deploy again`);
  }
}

export async function checkQuota(deployment: Deployment, endpoint: string | undefined): Promise<Finding> {
  const { workers } = deployment;
  const quota = `Lambda's quota "Concurrent executions" in ${regionOf(deployment)}`;
  const client = new LambdaClient(clientConfig(deployment.mapper, endpoint));
  try {
    const { AccountLimit } = await client.send(new GetAccountSettingsCommand());
    const { ConcurrentExecutions: all, UnreservedConcurrentExecutions: free = all } = AccountLimit ?? {};
    if (all === undefined || free === undefined) return { warning: `the server did not give ${quota}` };
    const wayOut = (most: number) => `raise ${quota} in Service Quotas, or deploy with -c workers=${Math.max(1, most)}`;
    if (all < workers)
      throw new QueryError(
        'LIMIT_EXCEEDED',
        `the account runs ${all} functions at once, and the deployment has ${workers} workers; ${wayOut(free)}`,
      );
    if (free >= workers) return `${free} functions can run at once, for ${workers} workers`;
    // What is reserved may be reserved for these very functions.
    return { warning: `only ${free} of ${all} executions are unreserved, for ${workers} workers; ${wayOut(free)}` };
  } catch (error) {
    if (!(error instanceof Error && error.name.startsWith('AccessDenied'))) throw explainAwsError(error, quota);
    return {
      warning: `not checked; allow lambda:GetAccountSettings, which grantRun() does not, or see that ${quota} is at least ${workers}`,
    };
  } finally {
    client.destroy();
  }
}
