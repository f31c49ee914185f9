// Asks a searcher that serves the sample for science programs like GIMP. Usage: search HOST:PORT
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"example.com/search/fiber"
)

func search(address string) error {
	connection, err := grpc.Dial(address, grpc.WithInsecure())
	if err != nil {
		return err
	}
	defer connection.Close()
	call, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()

	query := &fiber.Query{
		LikeId: proto.String("gimp"),
		Where:  "section = 'science'",
		K:      proto.Uint32(4),
		Fields: []string{"installed_kb"},
	}
	stream, err := fiber.NewSearchServiceClient(connection).FilteredSearch(call, &fiber.FilteredSearchRequest{Query: query})
	if err != nil {
		return err
	}
	for {
		response, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		for _, hit := range response.GetHits().GetHits() {
			fmt.Printf("%s %.3f %d\n", hit.Id, hit.Score, hit.Fields["installed_kb"].GetInteger())
		}
	}
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: search HOST:PORT")
	}
	if err := search(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}
