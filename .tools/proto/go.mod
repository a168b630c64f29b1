module github.com/keyplex/keyplex/tools/proto

go 1.26.8
