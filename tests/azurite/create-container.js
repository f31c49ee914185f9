// Creates the container named in the argument, with the account and the endpoint that the programs are given.
import { BlobServiceClient, StorageSharedKeyCredential } from "@azure/storage-blob";

const { AZURE_STORAGE_ACCOUNT_NAME, AZURE_STORAGE_ACCOUNT_KEY, AZURE_STORAGE_ENDPOINT } = process.env;
const key = new StorageSharedKeyCredential(AZURE_STORAGE_ACCOUNT_NAME, AZURE_STORAGE_ACCOUNT_KEY);
await new BlobServiceClient(AZURE_STORAGE_ENDPOINT, key).createContainer(process.argv[2]);
