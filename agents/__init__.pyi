from .learned_router import LearnedRouter as LearnedRouter
from .router import load_pretrained as load_pretrained
from .router import load_router as load_router
from .searched_router import SearchedRouter as SearchedRouter
from .settings import TrainingSettings as TrainingSettings
from .training import train as train
from .vec_env import RoutingVecEnv as RoutingVecEnv
