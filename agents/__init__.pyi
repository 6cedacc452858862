from .loading import load_pretrained as load_pretrained
from .loading import load_router as load_router
from .neural.router import LearnedRouter as LearnedRouter
from .neural.vec_env import RoutingVecEnv as RoutingVecEnv
from .search.router import SearchedRouter as SearchedRouter
from .sellers.answering import answer as answer
from .settings import TrainingSettings as TrainingSettings
from .training import train as train
